"""The ways in which a table tells the time. Each clock gives the seconds since the first row."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from h2loop.errors import InputError
from h2loop.files.parsing.rows import Row
from h2loop.files.parsing.stamps import NO_STAMP, Instant, day_number, ends_of, interval_mark, parse_stamp
from h2loop.files.table import Column, Table
from h2loop.files.text import readings
from plant_emulator.profile import Floats

COMMON_YEAR = 2001  # for a file that gives none
DAY_PARTS = ("year", "month", "day", "doy")
PART_SECONDS = {"hour": 3600.0, "minute": 60.0, "second": 1.0, "millisecond": 1e-3}


class Clock:
    """Good for one pass over the rows."""

    def __init__(self, table: Table, columns: Iterable[Column], text: str) -> None:
        self.table, self.columns, self.text = table, list(columns), text
        self._last_s = 0.0

    def _elapsed_s(self, rows: list[Row], decimal: str) -> Floats:
        raise NotImplementedError

    def times_s(self, rows: list[Row], decimal: str) -> Floats:
        times_s = self._elapsed_s(rows, decimal)
        for at in np.flatnonzero(np.diff(times_s, prepend=self._last_s) < 0)[:1]:
            restart = ", as if a second run started here" if times_s[at] <= 0 else ""
            raise InputError(f"{self.table.path}, line {rows[at][0]}: time runs backwards{restart}")
        self._last_s = times_s[-1]
        return times_s


class NumberClock(Clock):
    """Numbers in a unit of time, or those of the samples."""

    def __init__(self, table: Table, column: Column, unit_s: float, text: str) -> None:
        super().__init__(table, [column], text)
        self._unit_s = unit_s
        self._origin: float | None = None

    def _elapsed_s(self, rows: list[Row], decimal: str) -> Floats:
        values = self.table.numbers(rows, self.columns[0], decimal)
        if self._origin is None:
            self._origin = float(values[0])
        return (values - self._origin) * self._unit_s


class RowClock(Clock):
    """No column: the rows are a fixed step apart."""

    def __init__(self, table: Table, columns: list[Column], step_s: float, text: str) -> None:
        super().__init__(table, columns, text)
        self._step_s, self._count, self._spacing = step_s, 0, 0

    def _elapsed_s(self, rows: list[Row], decimal: str) -> Floats:
        counts = np.arange(self._count, self._count + len(rows))
        lines = np.array([line for line, _ in rows]) - self.table.first_line
        self._spacing = self._spacing or int(lines[:2][-1])
        for at in np.flatnonzero(lines != counts * self._spacing)[:1]:
            raise InputError(f"{self.table.path}, line {rows[at][0]}: a row may be lost above, and no column has times")
        for line, cells in rows if self.columns else []:
            if any(cells[self.columns[0].index :][:1]):
                raise InputError(f"{self.table.path}, line {line}: {self.columns[0]} is empty above, but not here")
        self._count += len(rows)
        return counts * self._step_s


def packed_seconds(number: int, form: str) -> int | None:
    """Of 1156 as "hhmm", or 115630 as "hhmmss". None if it is no time of day."""
    minutes, seconds = divmod(number, 100) if form == "hhmmss" else (number, 0)
    hours, minutes = divmod(minutes, 100)
    total = hours * 3600 + minutes * 60 + seconds
    return total if minutes < 60 and seconds < 60 and 0 <= total <= 86400 else None


class CalendarClock(Clock):
    """A stamp, or columns that each hold a part of one.

    The parts are date, year, month, day and doy for the day; and stamp, hhmm, hhmmss or those of PART_SECONDS.
    """

    def __init__(self, table: Table, parts: dict[str, Column], day_first: bool | None, short_form: str = "") -> None:
        columns = sorted(parts.values(), key=lambda column: column.index)
        self.interval_mark = interval_mark(table.sample(parts["stamp"].index)[:20]) if "stamp" in parts else None
        form = next((form for form in ("hhmm", "hhmmss") if form in parts), "stamps")
        form = "the starts of intervals" if self.interval_mark else form
        super().__init__(table, columns, f"{' and '.join(map(str, columns))} as {form}")
        self._parts, self._short_form = parts, short_form
        self._orders = [True, False] if day_first is None else [day_first]
        self._origin: list[Instant] = []

    def _day(self, cells: dict[str, str], day_first: bool) -> int:
        if "date" in cells:
            return day_number(cells["date"], day_first)
        if "day" not in cells and "doy" not in cells:
            return 0
        try:
            year, month, day, doy = (int(float(cells.get(part, 0))) for part in DAY_PARTS)
            year = COMMON_YEAR if "year" not in cells else year + 2000 * (year < 100)
            if "month" in cells and "doy" not in cells:
                return date(year, month, day).toordinal()
            return date(year, 1, 1).toordinal() + (doy if "doy" in cells else day)
        except (ValueError, OverflowError):
            raise ValueError(NO_STAMP) from None

    def _instant(self, cells: dict[str, str], day_first: bool) -> Instant:
        day, seconds = 0, 0.0
        if stamp := cells.get("stamp"):
            ends = ends_of(stamp, self.interval_mark) if self.interval_mark else None
            day, seconds = parse_stamp(ends[0] if ends else stamp, day_first, self._short_form)
            if len(cells) == 1:
                return day, seconds
        for part, cell in cells.items():
            if part in PART_SECONDS or part in ("hhmm", "hhmmss"):
                whole, _, fraction = cell.replace(",", ".").partition(".")
                if not (whole + fraction).isdecimal() or not 0 < len(whole) < 10:
                    raise ValueError(NO_STAMP)
                if part in PART_SECONDS:
                    seconds += float(f"{whole}.{fraction}") * PART_SECONDS[part]
                elif (packed := packed_seconds(int(whole), part)) is None:
                    raise ValueError(f"is not a time as {part}")
                else:
                    seconds += packed + float(f"0.{fraction}") * (60 if part == "hhmm" else 1)
        return day + self._day(cells, day_first), seconds

    def _row_s(self, row: Row) -> float:
        cells = {part: self.table.cell(row, column) for part, column in self._parts.items()}
        try:
            instants = [self._instant(cells, day_first) for day_first in self._orders]
            self._origin = self._origin or instants
            elapsed_s = {(d - d0) * 86400 + s - s0 for (d, s), (d0, s0) in zip(instants, self._origin, strict=True)}
            if len(elapsed_s) > 1:
                raise ValueError("may have the day or the month first; give day_first = true or false")
        except ValueError as error:
            text = readings(" ".join(row[1][column.index] for column in self.columns))[0]
            raise InputError(f"{self.table.path}, line {row[0]}: '{text}' {error}") from None
        return elapsed_s.pop()

    def _elapsed_s(self, rows: list[Row], decimal: str) -> Floats:
        return np.array([self._row_s(row) for row in rows])

    def lengths_s(self, rows: list[Row]) -> Floats:
        """Of the intervals that the stamps are."""
        lengths_s = []
        for row in rows:
            ends = ends_of(self.table.cell(row, self._parts["stamp"]), self.interval_mark or "/") or ()
            try:
                (d0, s0), (d, s) = (parse_stamp(end, self._orders[0], "hhmm") for end in ends)
            except ValueError:
                d0, s0, d, s = 0, 0.0, 0, 0.0
            length_s = (d - d0) * 86400 + s - s0 if d else (s - s0) % 86400
            if length_s <= 0:
                raise InputError(f"{self.table.path}, line {row[0]}: {self._parts['stamp']} is no interval here")
            lengths_s.append(length_s)
        return np.array(lengths_s)
