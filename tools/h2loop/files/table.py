"""The one reader of tables: finds a CSV file's layout, and hands out its rows with their line numbers."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from h2loop.errors import InputError
from h2loop.files.cells import CLOCK, decimal_mark, is_value
from h2loop.files.text import open_text, readings

TABLE_LIMIT_MB = 2000
HEAD_LINES = 2000  # the layout is decided from these
DELIMITERS = ("\t", ";", ",", "|", " ")
UNITS = {  # the SI unit, and the factor to it
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), ("s", 1.0)),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), ("s", 1e-3)),
    **dict.fromkeys(("us", "\u03bcs", "microseconds"), ("s", 1e-6)),
    **dict.fromkeys(("min", "minute", "minutes"), ("s", 60.0)),
    **dict.fromkeys(("h", "hr", "hour", "hours"), ("s", 3600.0)),
    **dict.fromkeys(("v", "volt", "volts"), ("v", 1.0)),
    **dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), ("a", 1.0)),
    "days": ("s", 86400.0),
    "mv": ("v", 1e-3),
    "kv": ("v", 1e3),
    "ma": ("a", 1e-3),
    "%": ("1", 0.01),
}

Row = tuple[int, list[str]]


def words_of(text: str) -> list[str]:
    """`Supply (V)`, `supply_v` and `SUPPLY  V` all have the same words."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+|%", text.casefold())


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    words: list[str]
    unit: str  # "s", "v", "a", "1", or "" if the file does not say
    factor: float
    is_stamp: bool

    def is_called(self, name: str) -> bool:
        wanted = "".join(words_of(name))
        bare = re.sub(r"\s*[(\[].*[)\]]$", "", self.name)
        return any("".join(words_of(text)) == wanted for text in (*readings(self.name), *readings(bare)))

    def __str__(self) -> str:
        return f"'{readings(self.name)[0]}'" if self.name else f"column {self.index + 1}"


def _split(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    """The rows that hold anything, without their trailing separators."""
    reader = csv.reader((line.lstrip(" ") for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip(" \t\u00a0\udca0\ufeff\x1a") for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (cells[0].startswith("#") and len(cells) == 1):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _data_rows(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if is_value(row[1][0]) + sum(map(is_value, row[1][1:])) >= 2]


def _first_data_row(rows: list[Row], width: int) -> int:
    """Above the data stand titles, an instrument's settings, the names and the units."""
    first = next(at for at, row in enumerate(rows) if len(row[1]) >= width and _data_rows([row]))
    # A first row with a hole in it is still data, and must be complained of rather than skipped.
    while first and any(map(is_value, rows[first - 1][1])):
        above = rows[first - 1][1]
        if not is_value(above[0]) and not any(len(row[1]) >= width for row in rows[: first - 1]):
            break
        first -= 1
    return first


def _unit_of(text: str) -> tuple[str, float]:
    words = words_of(text)
    return UNITS.get(words[-1], ("", 1.0)) if words else ("", 1.0)


class Table:
    def __init__(self, path: Path) -> None:
        self.path = path
        with open_text(path, TABLE_LIMIT_MB) as file:
            lines = list(islice(iter(lambda: file.readline(65536), ""), HEAD_LINES))
        # The first that fits most rows wins: a comma would also split rows at their decimal commas.
        counts = {mark: len(_data_rows(_split(lines, mark, path))) for mark in DELIMITERS}
        if not any(counts.values()):
            raise InputError(f"{path}: found no rows with two or more numbers; units belong in the headings")
        self._delimiter = next(mark for mark in DELIMITERS if counts[mark] * 2 > max(counts.values()))
        rows = list(_split(lines, self._delimiter, path))
        width = Counter(len(cells) for _, cells in _data_rows(rows)).most_common(1)[0][0]
        first = _first_data_row(rows, width)
        self._head = rows[first:]
        headings = [row for row in rows[max(first - 3, 0) : first] if len(row[1]) >= 2 or row is rows[first - 1]]
        self.header_line, names, units = self._headings(headings, width)
        self.columns = []
        for index in range(max(width, len(names))):
            name, unit = (cells[index] if index < len(cells) else "" for cells in (names, units))
            is_stamp = any(CLOCK.fullmatch(cell) for cell in self.sample(index)[:5])
            kind, factor = _unit_of(unit) if _unit_of(unit)[0] else _unit_of(name)
            self.columns.append(Column(index, name, words_of(readings(name)[0]), kind, factor, is_stamp))

    def _headings(self, rows: list[Row], width: int) -> tuple[int, list[str], list[str]]:
        wide = [row for row in rows if len(row[1]) >= width]
        if not wide and rows and len(rows[-1][1]) >= 2:
            raise InputError(
                f"{self.path}, line {self._head[0][0]}: more cells than line {rows[-1][0]} has names "
                "(decimal commas need semicolons or tabs between the cells)"
            )
        if not wide:
            return self._head[0][0], [], []
        last = rows[-1][1]
        is_units = any(" ".join(words_of(cell)) in UNITS or cell[:1] in tuple("[(") for cell in last)
        if is_units and wide[0] is not rows[-1]:
            line, names = [row for row in wide if row is not rows[-1]][-1]
            return line, names, last
        return wide[-1][0], wide[-1][1], []

    def sample(self, index: int) -> list[str]:
        return [cells[index] for _, cells in self._head if index < len(cells)]

    def decimal(self, columns: Iterable[Column]) -> str:
        """The decimal mark. Any column may give evidence, but only doubt in these ones matters."""
        mark = decimal_mark((cell for _, cells in self._head for cell in cells), self._delimiter)
        mark = mark or decimal_mark((cell for c in columns for cell in self.sample(c.index)), self._delimiter)
        if mark is None:
            raise InputError(
                f"{self.path}, line {self._head[0][0]}: in numbers like 1,234 or 1.234 the mark may be a decimal "
                'mark or group thousands; give decimal = "," or "."'
            )
        return mark

    def rows(self) -> Iterator[Row]:
        with open_text(self.path, TABLE_LIMIT_MB) as file:
            for line, cells in _split(file, self._delimiter, self.path):
                if line >= self._head[0][0]:
                    if len(cells) > len(self.columns):
                        raise InputError(f"{self.path}, line {line}: {len(cells)} cells in {len(self.columns)} columns")
                    yield line, cells

    def named(self, name: str | int, key: str) -> Column:
        """By name, or by number from 1."""
        found = [c for c in self.columns if (c.index + 1 == name if isinstance(name, int) else c.is_called(name))]
        return self.only(found, f"named {name!r}", key)

    def only(self, found: list[Column], what: str, key: str) -> Column:
        if len(found) == 1:
            return found[0]
        problem = "more than one column" if found else "no column"
        choices = ", ".join(map(str, found or self.columns))
        raise InputError(
            f"{self.path}, line {self.header_line}: {problem} {what}; give {key} as a name or a number: {choices}"
        )
