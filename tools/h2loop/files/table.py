"""The one reader of tables: finds a file's layout, and hands out its rows with their line numbers."""

import io
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import TextIO

import numpy as np

from h2loop.errors import InputError
from h2loop.files.parsing.blocks import Block, find_block, rows_of
from h2loop.files.parsing.cells import NUMBER, decimal_mark, parse_number
from h2loop.files.parsing.headings import Headings, Legend, find_headings
from h2loop.files.parsing.increment import find_increment, x_unit
from h2loop.files.parsing.names import BRACKETS, spelled, spoken_of, unit_in, unit_of, words_of
from h2loop.files.parsing.rows import Row, find_delimiter, is_comment, split
from h2loop.files.parsing.stamps import is_stamp
from h2loop.files.parsing.units import NO_UNIT, Dimension, Unit, usual_unit
from h2loop.files.parsing.workbook import sheet_text, workbook_at
from h2loop.files.text import open_text, readings
from plant_emulator.profile import Floats

TABLE_LIMIT_MB = 2000
HEAD_LINES = 2000  # the layout is decided from these
LEGEND_LINES = 100  # at the end of a file
LONGEST_LINE = 65536

Vocabulary = Mapping[str, int]  # words that stand for numbers
NO_WORDS: Vocabulary = {}


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    other_names: list[str]  # from further rows of headings
    words: list[str]
    unit: Unit
    is_stamp: bool

    @property
    def factor(self) -> float:
        return self.unit.factor

    @property
    def dimension(self) -> Dimension:
        """By its unit, or else by its name."""
        if self.is_stamp:
            return Dimension.TIME
        spoken = spoken_of(spelled(self.name))
        is_density = spoken is Dimension.DENSITY and self.unit.dimension is Dimension.CURRENT and len(self.words) > 2
        return spoken if self.unit.dimension is Dimension.NONE or is_density else self.unit.dimension

    def is_called(self, name: str) -> bool:
        wanted = "".join(words_of(name))
        bare = re.sub(r"\s*[(\[].*[)\]]$", "", self.name)
        return any("".join(words_of(text)) == wanted for text in (*readings(self.name), *readings(bare)))

    def is_also_called(self, name: str) -> bool:
        """Without its unit, or by a further row of headings."""
        shorter = [re.sub(r"\s*[(\[][^(\[]*$", "", self.name), self.name.split("/")[0], BRACKETS.sub("", self.name)]
        longer = [text for other in self.other_names for text in (other, f"{self.name} {other}")]
        return words_of(name) in [words_of(spelled(text)) for text in (*shorter, *longer) if text]

    def __str__(self) -> str:
        return f"'{spelled(self.name)}'" if self.name else f"column {self.index + 1}"


class Table:
    def __init__(self, path: Path) -> None:
        self.path = path
        workbook = workbook_at(path)
        self._sheet = sheet_text(*workbook, TABLE_LIMIT_MB) if workbook else None
        with self._open() as file:
            every_line = iter(lambda: file.readline(LONGEST_LINE), "")
            lines = list(islice(every_line, HEAD_LINES))
            last_lines = deque(lines, LEGEND_LINES)
            last_lines.extend(every_line)
        self._delimiter, self._block = self._layout(lines)
        rows = list(split(lines, self._delimiter, path))
        above, lines_above = [row for row in rows if row[0] < self._block.line], lines[: self._block.line - 1]
        below = [row for row in rows[len(above) :] if not is_comment(row[1])]
        self._head = below[:1] + list(takewhile(lambda row: self._block.holds(row[1]), below[1:]))
        self.first_line = self._block.line
        self.increment = find_increment(lines_above, above)
        headings = find_headings(above, self._block, self._head, self._delimiter, path)
        self.header_line = headings.line
        width = max(self._block.width, len(headings.names))
        beside = self._head if self._block.has_settings_beside and not headings.names else []
        self.x_unit = x_unit(lines if beside else lines_above)
        legend = Legend(above + beside, [*lines_above, *last_lines], self._block)
        self.columns = [self._column(index, headings, legend) for index in range(width)]
        self.data_columns = self.columns[self._block.filled[0] :] if beside else self.columns

    def _open(self) -> TextIO:
        if self._sheet is None:
            return open_text(self.path, TABLE_LIMIT_MB)
        return io.TextIOWrapper(io.BytesIO(self._sheet), "utf-8")

    def _layout(self, lines: list[str]) -> tuple[str, Block]:
        delimiter = "\t" if self._sheet is not None else find_delimiter(lines, self.path)
        block = find_block(list(split(lines, delimiter, self.path))) if delimiter else None
        # Where the settings give the time, one column is enough.
        if increment := find_increment(lines[: block.line if block and block.is_plain else None], []):
            has_comma = block is not None and "," in lines[block.line - 2]
            may_be_decimal = delimiter == "," and increment.separator != "," and not has_comma
            if block is None or not block.is_plain or (may_be_decimal and block.width == 2):
                trailing = "," if lines[-1].rstrip().endswith(",") else "\t"
                mark = "\t" if self._sheet is not None else increment.separator or trailing
                single = find_block(list(split(lines, mark, self.path)), 1)
                if single and single.is_plain and len(single.filled) == 1:
                    return mark, single
        if delimiter is None or block is None:
            raise InputError(f"{self.path}: found no rows with two or more numbers; units belong in the headings")
        return delimiter, block

    def _column(self, index: int, headings: Headings, legend: Legend) -> Column:
        rows = (headings.names, headings.units, *headings.others)
        name, cell, *others = (cells[index] if index < len(cells) else "" for cells in rows)
        below = unit_of(cell, name)
        units = [below, unit_in(name), *(unit_in(other) for other in others if other != cell and "(" in other)]
        units.append(legend.unit(index, name))
        # Text in a unit's place may be a remark, if a unit stands elsewhere; "counts" is none.
        sure = [unit for unit in units if unit.is_known or usual_unit(unit.text)]
        unit = next(iter(sure or [unit for unit in units if unit.text]), NO_UNIT)
        # ADC is a converter's counts, except from a multimeter that also writes VDC.
        if "ADC" in (cell, *BRACKETS.findall(name + cell)) and "VDC" in "".join(headings.names + headings.units):
            unit = unit if unit.is_known else Unit("ADC", Dimension.CURRENT)
        sample = self.sample(index)
        if sample and NUMBER.fullmatch(sample[0]):  # digits alone, such as 202605011000
            stamped = unit.dimension is not Dimension.TIME and all(map(is_stamp, sample))
        else:
            stamped = any(map(is_stamp, sample[:5]))
        words = words_of(spelled(name)) + (words_of(cell) if not below.text else [])
        return Column(index, name, [other for other in others if other], words, unit, stamped)

    def sample(self, index: int) -> list[str]:
        """What the first rows hold in a column."""
        return [cells[index] for _, cells in self._head if index < len(cells) and cells[index]]

    def decimal(self, columns: Iterable[Column]) -> str:
        """The decimal mark. Any column may give evidence, but only doubt in these ones matters."""
        mark = decimal_mark((cell for _, cells in self._head for cell in cells), self._delimiter)
        mark = mark or decimal_mark((cell for c in columns for cell in self.sample(c.index)), self._delimiter)
        if mark is None:
            doubt = "in numbers like 1,234 or 1.234 the mark may be a decimal mark or group thousands"
            raise InputError(f'{self.path}, line {self.first_line}: {doubt}; give decimal = "," or "."')
        return mark

    def rows(self) -> Iterator[Row]:
        with self._open() as file:
            for line, cells in rows_of(self._block, split(file, self._delimiter, self.path), self.path):
                if len(cells) > len(self.columns):
                    raise InputError(f"{self.path}, line {line}: {len(cells)} cells in {len(self.columns)} columns")
                yield line, cells

    def cell(self, row: Row, column: Column) -> str:
        line, cells = row
        if column.index >= len(cells) or not cells[column.index]:
            raise InputError(f"{self.path}, line {line}: no value in {column}")
        return cells[column.index]

    def numbers(self, rows: list[Row], column: Column, decimal: str, words: Vocabulary = NO_WORDS) -> Floats:
        values = []
        for row in rows:
            cell = self.cell(row, column)
            try:
                values.append(words[cell] if cell in words else parse_number(cell, decimal))
            except ValueError as error:
                raise InputError(f"{self.path}, line {row[0]}: '{readings(cell)[0]}' in {column} {error}") from None
        return np.array(values, dtype=float)

    def named(self, name: str | int, key: str) -> Column:
        """By name, or by number from 1."""
        if isinstance(name, str):
            found = [c for c in self.columns if c.is_called(name)]
            found = found or [c for c in self.columns if c.is_also_called(name)]
            found = [c for c in found if spelled(c.name) == name] or found
        else:
            found = self.columns[name - 1 : name] if name > 0 else []
            found = found or [c for c in self.columns if c.name == str(name)]  # such as channel 101
        return self.only(found, f"named {name!r}", key)

    def only(self, found: list[Column], what: str, key: str, offered: list[Column] | None = None) -> Column:
        """`offered` are the ones that could serve, if none was found."""
        if len(found) == 1:
            return found[0]
        choices = found or (self.columns if offered is None else offered)
        if not choices:
            raise self.refusal(f"no column {what}: there are {', '.join(map(str, self.columns))}")
        names = [column.name for column in self.columns]
        # A number means a place, so a channel that is named by a number is offered by its place.
        unclear = [c for c in choices if c.name and (names.count(c.name) > 1 or c.name.isdecimal())]
        listed = (f"{c.index + 1} for {c}" if c in unclear else str(c) for c in choices)
        problem = "more than one column" if found else "no column"
        raise self.refusal(f"{problem} {what}; give {key} as a name or a number: {', '.join(listed)}")

    def refusal(self, problem: str) -> InputError:
        """Of the headings."""
        return InputError(f"{self.path}, line {self.header_line}: {problem}")
