"""A sheet of an .xlsx workbook as lines of text, so that one reader serves both."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from h2loop.errors import InputError
from h2loop.files.parsing.blocks import find_block
from h2loop.files.parsing.rows import split

MOST_ROWS = 1 << 20  # of a sheet
HEAD_ROWS = 2000  # a sheet with no data in these has none


def workbook_at(path: Path) -> tuple[Path, str | None] | None:
    """The file, and the sheet that "book.xlsx#Sheet2" names. None for anything but a workbook."""
    name, _, sheet = path.name.rpartition("#")
    try:
        file, title = (path, None) if path.exists() or not name else (path.with_name(name), sheet)
        if not file.is_file():
            return None
        with file.open("rb") as raw:
            return (file, title) if raw.read(4) == b"PK\x03\x04" else None
    except (OSError, ValueError):
        return None  # opening it as text says why


def _text_of(cell: Any, in_percent: bool) -> str:
    value = cell.value
    if isinstance(value, datetime):
        is_day = value.time() == time() and "h" not in cell.number_format.lower()
        return value.date().isoformat() if is_day else value.isoformat(" ")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, str):
        return '"' + " ".join(value.replace('"', '""').split()) + '"'
    if (
        in_percent
        and isinstance(value, int | float)
        and "%" in cell.number_format.replace('"%"', "").replace("\\%", "")
    ):
        return f"{value * 100:.15g}"  # shown as 12 %, stored as 0.12, and the heading says percent
    return str(value)


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs write wrong ones, and the rest would be cut off
    in_percent: set[int] = set()
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > MOST_ROWS:
            raise ValueError("too many rows")
        cells = ["" if cell.value is None else _text_of(cell, at in in_percent) for at, cell in enumerate(row)]
        in_percent.update(at for at, cell in enumerate(cells) if "%" in cell)
        yield "\t".join(cells) + "\n"


def _sheet_of(book: Any, title: str | None, path: Path) -> Any:
    sheets = book.worksheets
    if title is not None:
        found = [sheet for sheet in sheets if sheet.title.casefold() == title.casefold()]
    else:
        found = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        if len(found) > 1:
            blocks = {sheet: find_block(list(split(islice(_lines(sheet), HEAD_ROWS), "\t", path))) for sheet in found}
            plain = [sheet for sheet, block in blocks.items() if block and block.is_plain]
            found = plain or [sheet for sheet, block in blocks.items() if block]
    if len(found) == 1:
        return found[0]
    problem = "more than one sheet with data" if found else f"no sheet {'with data' if title is None else repr(title)}"
    raise InputError(f"{path}: {problem}; name one: {', '.join(f'{path.name}#{s.title}' for s in found or sheets)}")


def sheet_text(path: Path, title: str | None, limit_mb: int) -> bytes:
    """UTF-8 with tabs, and a line for each row. A formula gives the value that was last saved."""
    import openpyxl  # takes a tenth of a second

    limit, text = limit_mb * 10**6, io.BytesIO()
    too_large = InputError(f"{path}: larger than the limit of {limit_mb} MB, unpacked")
    try:
        if path.stat().st_size > limit:
            raise too_large
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit:  # zipfile unpacks no more than these
                raise too_large
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            for line in _lines(_sheet_of(book, title, path)):
                text.write(line.encode(errors="replace"))
                if text.tell() > limit:  # cells may all share one long text
                    raise too_large
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl, each in its way
        raise InputError(f"{path}: not a readable .xlsx workbook ({error}); export a workbook as CSV") from None
    return text.getvalue()
