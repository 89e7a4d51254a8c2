"""Lines as rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from h2loop.errors import InputError
from h2loop.files.parsing.cells import is_text, is_value

DELIMITERS = ("\t", ";", ",", "|", " ")
LABELLED_WEIGHT = 0.02  # a row that starts with a word is far more often a setting than data

Row = tuple[int, list[str]]  # the line's number, and its cells


def split(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    """The rows that hold anything, without their trailing separators."""
    reader = csv.reader((line.lstrip(" ") for line in lines), delimiter=delimiter, skipinitialspace=True)
    last, data_row = 0, re.compile(rf"\n[-+\d][-+\d.,:/ TeE]*[{delimiter}] *[-+]?\d")
    try:
        for cells in reader:
            if reader.line_num > last + 1 and data_row.search("".join(cells)):
                raise InputError(f"{path}, line {last + 1}: a quote is not closed, and takes in the rows below")
            last = reader.line_num
            cells = [cell.strip(" \t\u00a0\udca0\ufeff\x1a") for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield last, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def is_comment(cells: list[str]) -> bool:
    """But #1 is a label, and #N/A a lost value."""
    return cells[0][:1] == "#" and (len(cells) == 1 or (is_text(cells[0]) and not cells[0][1:].isdecimal()))


def is_ruler(cells: list[str]) -> bool:
    return all(re.fullmatch(r"-*|[-=_*~+ ]{3,}", cell) for cell in cells)


def values_in(cells: list[str]) -> list[int]:
    return [index for index, cell in enumerate(cells) if is_value(cell)]


def find_delimiter(lines: list[str], path: Path) -> str | None:
    """The first that fits most rows wins: a comma would also split rows at their decimal commas."""
    scores, failures = dict.fromkeys(DELIMITERS, 0.0), []
    for mark in DELIMITERS:
        try:
            for _, cells in split(lines, mark, path):
                if len(cells) > 1 and not is_comment(cells) and len(values_in(cells)) >= 2:
                    scores[mark] += LABELLED_WEIGHT if is_text(cells[0]) else 1
        except InputError as failure:
            failures.append(failure)
    if failures and not any(scores.values()):
        raise failures[0]
    return next((mark for mark in DELIMITERS if scores[mark] * 2 > max(scores.values())), None)
