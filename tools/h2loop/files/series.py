"""Columns of a table as numbers: profiles over time, polarization curves and logs."""

from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from h2loop.errors import InputError
from h2loop.files.cells import parse_number, parse_stamp
from h2loop.files.table import Column, Row, Table
from h2loop.files.text import readings
from plant_emulator.profile import Floats

BLOCK_ROWS = 8192
GAP_FACTOR = 5  # a step this many times the usual one, in an evenly sampled file, is a gap
TIME_WORDS = {"time", "t", "x", "timestamp", "datetime", "elapsed", "zeit", "temps", "tiempo"}

Vocabulary = Mapping[str, int]  # words that stand for numbers
NO_WORDS: Vocabulary = {}


@dataclass(frozen=True)
class Quantity:
    """How to recognise a column that the user did not name."""

    name: str
    unit: str
    words: frozenset[str]


SUPPLY = Quantity("supply_v", "v", frozenset({"supply", "voltage", "vres", "vin", "vpv"}))
SETPOINT = Quantity("setpoint_a", "a", frozenset({"setpoint", "current"}))
CURRENT = Quantity("measured_a", "a", frozenset({"i", "current"}))
CELL_VOLTAGE = Quantity("cell_v", "v", frozenset({"u", "voltage", "potential"}))
DUTY = Quantity("duty", "1", frozenset({"duty", "u", "d"}))


@dataclass(frozen=True)
class Dialect:
    """What a user may have to say where a file is ambiguous."""

    time_column: str | int | None = None
    decimal: str | None = None
    day_first: bool | None = None
    max_gap_s: float | None = None


def find_column(
    table: Table, quantity: Quantity, name: str | int | None, key: str, taken: list[Column], guess: bool = True
) -> Column:
    """With `guess`, the only column that is left will do, whatever it is called."""
    if name is not None:
        return table.named(name, key)
    free = [column for column in table.columns if column not in taken and not column.is_stamp]
    exact = [column for column in free if column.is_called(quantity.name)]
    likely = [c for c in free if c.unit == quantity.unit or (not c.unit and quantity.words & set(c.words))]
    return table.only(exact or likely or (free if guess else []), f"could be {quantity.name}", key)


def time_columns(table: Table, dialect: Dialect) -> list[Column]:
    """One column, or a date and a time of day that stand side by side."""
    if dialect.time_column is not None:
        time = table.named(dialect.time_column, "time_column")
    else:
        exact = [column for column in table.columns if column.is_called("time_s")]
        likely = [c for c in table.columns if c.is_stamp or TIME_WORDS & set(c.words)]
        likely = likely or [c for c in table.columns if c.unit == "s"]
        first = table.columns[:1] if len(table.columns) == 2 and not table.columns[0].unit else []
        time = table.only(exact or likely or first, "could be the time", "time_column")
    before = table.columns[time.index - 1]
    has_date = time.index and time.is_stamp and not before.is_stamp and {"date", "datum", "day"} & set(before.words)
    return [before, time] if has_date else [time]


def _cell(table: Table, row: Row, column: Column) -> str:
    line, cells = row
    if column.index >= len(cells) or not cells[column.index]:
        raise InputError(f"{table.path}, line {line}: no value in {column}")
    return cells[column.index]


def _numbers(table: Table, rows: list[Row], column: Column, decimal: str, words: Vocabulary = NO_WORDS) -> Floats:
    values = array("d")
    for row in rows:
        cell = _cell(table, row, column)
        try:
            values.append(words[cell] if cell in words else parse_number(cell, decimal))
        except ValueError as error:
            raise InputError(f"{table.path}, line {row[0]}: '{readings(cell)[0]}' in {column} {error}") from None
    return np.asarray(values)


def _may_be_days(values: Floats) -> bool:
    """A date that has lost its format is a count of days from 1900, and its steps are small fractions."""
    return bool(20000 < values[0] < 80000 and len(values) > 1 and np.median(np.diff(values)) < 0.05)


class _Clock:
    """Seconds since the first row."""

    def __init__(self, table: Table, columns: list[Column], decimal: str, day_first: bool | None) -> None:
        self._table, self._columns, self._decimal = table, columns, decimal
        self._orders = [True, False] if day_first is None else [day_first]
        self._origin: list[tuple[int, float]] = []
        self._last_s = 0.0

    def times_s(self, rows: list[Row]) -> Floats:
        time = self._columns[-1]
        if time.is_stamp:
            times_s = np.array([self._stamp_s(row) for row in rows])
        else:
            values = _numbers(self._table, rows, time, self._decimal)
            if not self._origin and time.unit != "s" and _may_be_days(values):
                raise InputError(
                    f"{self._table.path}, line {rows[0][0]}: {values[0]:g} in {time} may be a spreadsheet's date; "
                    "end that heading with (days) or with (s)"
                )
            self._origin = self._origin or [(0, values[0])]
            times_s = (values - self._origin[0][1]) * (time.factor if time.unit == "s" else 1)
        backwards = np.flatnonzero(np.diff(times_s, prepend=self._last_s) < 0)
        if len(backwards):
            raise InputError(f"{self._table.path}, line {rows[backwards[0]][0]}: time runs backwards")
        self._last_s = times_s[-1]
        return times_s

    def _stamp_s(self, row: Row) -> float:
        cell = " ".join(_cell(self._table, row, column) for column in self._columns)
        try:
            stamps = [parse_stamp(cell, day_first) for day_first in self._orders]
            self._origin = self._origin or stamps
            elapsed_s = {(d - d0) * 86400 + s - s0 for (d, s), (d0, s0) in zip(stamps, self._origin, strict=True)}
            if len(elapsed_s) > 1:
                raise ValueError("may have the day or the month first; give day_first = true or false")
        except ValueError as error:
            raise InputError(f"{self._table.path}, line {row[0]}: '{readings(cell)[0]}' {error}") from None
        return elapsed_s.pop()


def timed_blocks(
    table: Table, columns: list[Column], dialect: Dialect, words: Vocabulary = NO_WORDS
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Line numbers, times and one row of values for each column, a block at a time."""
    time = time_columns(table, dialect)
    decimal = dialect.decimal or table.decimal(time + columns)
    clock, rows = _Clock(table, time, decimal, dialect.day_first), table.rows()
    while block := list(islice(rows, BLOCK_ROWS)):
        values = np.array([_numbers(table, block, column, decimal, words) for column in columns])
        yield np.array([line for line, _ in block], dtype=float), clock.times_s(block), values


def _refuse_gaps(path: Path, lines: Floats, times_s: Floats, max_gap_s: float | None) -> None:
    steps_s = np.diff(times_s)
    same = np.flatnonzero((steps_s[1:] == 0) & (steps_s[:-1] == 0))
    if len(same):
        raise InputError(f"{path}, line {lines[same[0] + 2]:.0f}: a third row with the same time")
    if max_gap_s is None:
        usual_s = float(np.median(steps_s)) if len(steps_s) >= 4 else 0.0
        if not usual_s or np.mean(abs(steps_s - usual_s) < 0.25 * usual_s) < 0.75:
            return  # points that someone chose, not samples
        max_gap_s = GAP_FACTOR * usual_s
    gaps = np.flatnonzero(steps_s > max_gap_s)
    if len(gaps):
        raise InputError(
            f"{path}, line {lines[gaps[0] + 1]:.0f}: a gap of {steps_s[gaps[0]]:g} s; "
            f"if that is meant, give max_gap_s = {np.ceil(steps_s.max()):g}"
        )


def read_timed(table: Table, columns: list[Column], dialect: Dialect) -> tuple[Floats, Floats, Floats]:
    """All blocks at once, without gaps."""
    lines, times_s, values = (np.hstack(part) for part in zip(*timed_blocks(table, columns, dialect), strict=True))
    _refuse_gaps(table.path, lines, times_s, dialect.max_gap_s)
    return lines, times_s, values


def read_curve(
    path: Path, current_column: str | int | None, voltage_column: str | int | None, decimal: str | None
) -> Floats:
    """Rows of amperes and volts."""
    table = Table(path)
    if not any(column.name for column in table.columns) and len(table.columns) == 2:
        current_column, voltage_column = current_column or 1, voltage_column or 2
    current = find_column(table, CURRENT, current_column, "polarization_current_column", [])
    voltage = find_column(table, CELL_VOLTAGE, voltage_column, "polarization_voltage_column", [current])
    if "density" in current.words or any(word.startswith(("cm", "m2")) for word in current.words):
        raise InputError(f"{path}, line {table.header_line}: {current} is a current density; give amperes")
    rows, decimal = list(table.rows()), decimal or table.decimal([current, voltage])
    return np.column_stack([_numbers(table, rows, column, decimal) * column.factor for column in (current, voltage)])
