"""Columns of a table as numbers: profiles over time, polarization curves and logs."""

import logging
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from h2loop.errors import InputError
from h2loop.files.clocks import CalendarClock, Clock
from h2loop.files.parsing.rows import Row
from h2loop.files.parsing.units import Dimension
from h2loop.files.quantities import CELL_VOLTAGE, CURRENT, IRRADIANCE, check_unit, described, find_column, pick_column
from h2loop.files.table import NO_WORDS, Column, Table, Vocabulary
from h2loop.files.timing import Dialect as Dialect
from h2loop.files.timing import find_clock
from plant_emulator.profile import Floats, Profile
from plant_emulator.stack import SAME_POINT

BLOCK_ROWS = 8192
GAP_FACTOR = 5  # a step this many times the usual one, in an evenly sampled file, is a gap
CELL_V = (0.5, 5.0)  # what a curve may span
TWO_CELLS_V = 2.6  # under load, no stack has less
NIGHT_W_M2 = -50.0  # a pyranometer that looks at a cold sky reads below zero
MOST_W_M2 = 2500.0

logger = logging.getLogger(__name__)


def tell_choice(table: Table, clock: Clock | None, taken: Mapping[str, str]) -> None:
    """Logs what was read as what. The command line shows it."""
    parts = [f"time is {clock.text}"] if clock else []
    parts += [f"{name} is {text}" for name, text in taken.items()]
    logger.info("Read %s from line %d: %s", table.path, table.first_line, "; ".join(parts))


def _blocks(table: Table) -> Iterator[tuple[Floats, list[Row]]]:
    rows = table.rows()
    while block := list(islice(rows, BLOCK_ROWS)):
        yield np.array([line for line, _ in block], dtype=float), block


def timed_blocks(
    table: Table, columns: list[Column], dialect: Dialect, words: Vocabulary = NO_WORDS
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Line numbers, times and one row of values for each column, a block at a time."""
    clock = find_clock(table, dialect)
    decimal = dialect.decimal or table.decimal(clock.columns + columns)
    for lines, block in _blocks(table):
        values = np.array([table.numbers(block, column, decimal, words) for column in columns])
        yield lines, clock.times_s(block, decimal), values


def _refuse_gaps(path: Path, lines: Floats, times_s: Floats, max_gap_s: float | None) -> None:
    steps_s = np.diff(times_s)
    same = np.flatnonzero((steps_s[1:] == 0) & (steps_s[:-1] == 0))
    if len(same):
        raise InputError(f"{path}, line {lines[same[0] + 2]:.0f}: a third row with the same time")
    usual_s = float(np.median(steps_s)) if len(steps_s) >= 4 else 0.0
    is_sampled = usual_s and np.mean(abs(steps_s - usual_s) < 0.25 * usual_s) >= 0.75
    if max_gap_s is None:
        if not is_sampled:
            return  # points that someone chose
        max_gap_s = GAP_FACTOR * usual_s
    gaps = np.flatnonzero(steps_s > max(max_gap_s, 1.25 * usual_s * is_sampled))  # the usual step is no gap
    if len(gaps):
        raise InputError(
            f"{path}, line {lines[gaps[0] + 1]:.0f}: a gap of {steps_s[gaps[0]]:g} s; "
            f"if that is meant, give max_gap_s = {np.ceil(steps_s.max()):g}"
        )


def read_timed(
    table: Table, columns: list[Column], dialect: Dialect, words: Vocabulary = NO_WORDS
) -> tuple[Floats, Floats, Floats]:
    """All blocks at once, without gaps."""
    lines, times_s, values = map(np.hstack, zip(*timed_blocks(table, columns, dialect, words), strict=True))
    _refuse_gaps(table.path, lines, times_s, dialect.max_gap_s)
    return lines, times_s, values


def read_irradiance(path: Path, column_name: str | int | None, dialect: Dialect) -> Profile:
    """W/m2. The energy that fell in an interval becomes that interval's mean, and a night's offset 0."""
    table = Table(path)
    clock = find_clock(table, dialect)
    column = pick_column(table, IRRADIANCE, column_name, "column", clock.columns)
    text, per_s = described(column, IRRADIANCE), np.ones(1)
    if column.dimension is Dimension.IRRADIATION and isinstance(clock, CalendarClock) and clock.interval_mark:
        text, per_s = f"{text} over each interval", 1 / np.hstack([clock.lengths_s(rows) for _, rows in _blocks(table)])
    else:
        check_unit(table, column, IRRADIANCE)
    lines, times_s, (values,) = read_timed(table, [column], dialect)
    values = values * column.factor * per_s
    for at in np.flatnonzero((values < NIGHT_W_M2) | (values > MOST_W_M2))[:1]:
        raise InputError(f"{path}, line {lines[at]:.0f}: {values[at]:g} W/m2 in {column} is no sunlight")
    tell_choice(table, clock, {IRRADIANCE.name: text})
    return Profile(times_s, np.maximum(values, 0))


def _check_curve(table: Table, voltage: Column, lines: Floats, points: Floats) -> None:
    current_a, cell_v = points.T
    if "stack" in voltage.words and "cell" not in voltage.words and cell_v.max() > TWO_CELLS_V:
        raise table.refusal(f"{voltage} is a whole stack's voltage, up to {cell_v.max():g} V; give volts per cell")
    # Points at one current are averaged, so a stray one matters only where it has little company.
    lowest = np.flatnonzero(current_a - current_a.min() <= SAME_POINT * current_a)
    if len(lowest) and cell_v[lowest].mean() <= CELL_V[0] < cell_v.max():
        at = lowest[cell_v[lowest].argmin()]
        raise InputError(
            f"{table.path}, line {lines[at]:.0f}: {cell_v[at]:g} V is not a voltage per cell ({CELL_V[0]:g} to "
            f"{CELL_V[1]:g} V); remove the rows that were taken before the cell had charged"
        )


def read_curve(
    path: Path, current_column: str | int | None, voltage_column: str | int | None, decimal: str | None
) -> Floats:
    """Rows of amperes and volts."""
    table = Table(path)
    if not any(column.name for column in table.columns) and len(table.columns) == 2:
        current_column = current_column or (2 if voltage_column == 1 else 1)
    densities = [column for column in table.columns if column.dimension is Dimension.DENSITY]
    if current_column is None and densities and Dimension.CURRENT not in [c.dimension for c in table.columns]:
        check_unit(table, densities[0], CURRENT)
    current = find_column(table, CURRENT, current_column, "polarization_current_column", [])
    voltage = find_column(table, CELL_VOLTAGE, voltage_column, "polarization_voltage_column", [current])
    decimal = decimal or table.decimal([current, voltage])
    blocks = [
        [lines, *(table.numbers(rows, column, decimal) * column.factor for column in (current, voltage))]
        for lines, rows in _blocks(table)
    ]
    lines, *values = np.hstack(blocks)
    points = np.column_stack(values)
    _check_curve(table, voltage, lines, points)
    tell_choice(table, None, {"current": described(current, CURRENT), "voltage": described(voltage, CELL_VOLTAGE)})
    return points
