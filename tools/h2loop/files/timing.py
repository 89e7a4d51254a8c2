"""Finds where a table keeps its time, and which clock reads it."""

import re
from dataclasses import dataclass
from itertools import pairwise, product
from statistics import median

from h2loop.errors import InputError
from h2loop.files.clocks import DAY_PARTS, CalendarClock, Clock, NumberClock, RowClock, packed_seconds
from h2loop.files.parsing.cells import counts_up, is_text, parse_number, whole_numbers
from h2loop.files.parsing.names import TIME_WORDS
from h2loop.files.parsing.stamps import PACKED_DATE, has_day, is_date
from h2loop.files.parsing.units import Dimension, stated_unit
from h2loop.files.quantities import OPEN, is_counter
from h2loop.files.table import Column, Table

PARTS = {  # a part of a stamp: the names of its column, and its highest value
    "year": ("year|yr|yyyy|jahr", 2200),
    "month": ("month|mo|mon|monat", 12),
    "day": ("day|dd|dy|tag", 100000),
    "doy": ("doy|jday|yday|dayofyear|julianday|julian", 366),
    "hour": ("hours?|hr|hh|stunde", 24),
    "minute": ("minutes?|min|mn", 60),
    "second": ("seconds?|sec|ss|sekunde", 60),
}
PACKED_NAMES = {"hhmmss": "hhmmss", "hhmm": "hhmm|hrmin|hourmin"}
ZONE_NAME = re.compile(r"utc|gmt|[a-z]{1,2}[sd]t|[cew]et")
EPOCH_UNITS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}
EPOCH_S = (0.9e9, 4.2e9)  # Unix time from 1998 to 2103


@dataclass(frozen=True)
class Dialect:
    """What a user may have to say where a file is ambiguous."""

    time_column: str | int | None = None
    decimal: str | None = None
    day_first: bool | None = None
    max_gap_s: float | None = None


def _parts(table: Table) -> dict[str, Column]:
    found: dict[str, Column] = {}
    for part, (names, most) in PARTS.items():
        for column in table.columns:
            if re.fullmatch(rf"({names})(rtm|utc|local)?", "".join(column.words)):
                cells = table.sample(column.index)
                numbers = whole_numbers([re.split("[.,]", cell)[0] for cell in cells] if part == "second" else cells)
                if numbers and min(numbers) >= 0 and max(numbers) <= most:
                    found.setdefault(part, column)
    return found


def _holds_dates(table: Table, column: Column) -> bool:
    cells = table.sample(column.index)
    is_packed = not column.unit.is_known and all(map(PACKED_DATE.fullmatch, cells))
    return bool(cells) and not column.is_stamp and (is_date(cells[0]) or is_packed)


def _day_parts(table: Table, time: Column) -> dict[str, Column]:
    """The columns that give the day for a time of day."""
    parts = {part: column for part, column in _parts(table).items() if part in DAY_PARTS and column != time}
    beside = [table.columns[at] for at in (time.index - 1, time.index + 1) if 0 <= at < len(table.columns)]
    for column in beside:
        is_so_called = column.index < time.index and {"date", "datum", "day"} & set(column.words) and time.is_stamp
        if column not in parts.values() and (_holds_dates(table, column) or (is_so_called and not column.is_stamp)):
            return {"date": column}
    return parts if {"day", "doy"} & set(parts) else {}


def _split_stamp(table: Table) -> dict[str, Column]:
    """Year, Month, Day, Hour, Minute, or enough of them."""
    parts = _parts(table)
    if "hour" not in parts:
        return parts if {"month", "day"} <= set(parts) and "minute" not in parts else {}
    found = {part: column for part, column in parts.items() if part not in DAY_PARTS} | _day_parts(table, parts["hour"])
    return found if len(found) > 1 and ("minute" in found or "second" not in found) else {}


def _turns_at_sixty(numbers: list[int], seconds: list[int], form: str) -> bool:
    """Whether even steps jump just where a clock's digits would, as from 1159 to 1200."""
    steps = [b - a for a, b in pairwise(seconds)]
    usual, unit_s = median(steps) if len(steps) >= 3 else 0, 60 if form == "hhmm" else 1
    turns = [b - a > step / unit_s for (a, b), step in zip(pairwise(numbers), steps, strict=True) if step == usual]
    return 0 < usual <= 15 * unit_s and len(turns) >= 0.75 * len(steps) and any(turns)


def _packed_form(table: Table, column: Column, days: dict[str, Column]) -> str | None:
    """ "hhmm" or "hhmmss", if the numbers are times of day without their colons."""
    heading = "".join(column.words) + column.unit.text.lower().replace(":", "")
    cells = table.sample(column.index)
    numbers = whole_numbers(cells)
    for form, names in PACKED_NAMES.items():
        if re.search(names, heading):
            if not numbers and not re.match(r"\d{5}", cells[0]):  # 0.5 may be noon, from a spreadsheet
                raise table.refusal(f"{column} does not hold whole numbers, so it is not {form}; put its unit there")
            return form
    if column.unit.is_known or not numbers:
        return None
    form = "hhmm" if max(numbers) <= 2400 else "hhmmss"
    seconds = [total for number in numbers if (total := packed_seconds(number, form)) is not None]
    if len(seconds) < len(numbers):
        return None
    turns = _turns_at_sixty(numbers, seconds, form)
    is_padded = any(cell[0] == "0" for cell in cells) and {len(cell) for cell in cells} == {len(form)}
    if days and (turns or is_padded or (ZONE_NAME.fullmatch(heading) and max(numbers) > 24)):
        return form
    if turns or (days and (max(numbers) >= 100 or "doy" in days)):
        raise table.refusal(f"{column} may be a time of day as {form}; end its heading with ({form}), or with its unit")
    return None


def _stamp_clock(table: Table, column: Column, dialect: Dialect) -> Clock:
    cells = table.sample(column.index)
    parts = {"stamp": column} | ({} if has_day(cells[0]) else _day_parts(table, column))
    for after in table.columns[column.index + 1 : column.index + 2]:
        thousandths = whole_numbers(table.sample(after.index)) if after.words in (["ms"], ["msec"]) else []
        if thousandths and max(thousandths) < 1000 and len(set(cells)) < len(cells):
            parts["millisecond"] = after
    headings = " ".join(f"{c.name} {c.unit.text}" for c in parts.values()).lower()
    short_form = "hhmm" if "hh:mm" in headings else "mmss" if "mm:ss" in headings else "hhmm" * (len(parts) > 1)
    day_first = dialect.day_first
    if day_first is None and (order := re.search(r"(?<!y[-/.])\b(dd[-/.]mm|mm[-/.]dd)", headings)):
        day_first = order[1].startswith("d")
    return CalendarClock(table, parts, day_first, short_form)


def _counts_samples(table: Table, column: Column) -> bool:
    """An oscilloscope's X is seconds in one file, and the sample's number in the next."""
    is_scope = any(re.fullmatch(r"ch ?\d|start|increment", " ".join(c.words)) for c in table.columns)
    is_axis = ("x" in column.words and is_scope) or (table.increment and set(column.words) <= {"x", "value", "axis"})
    is_open = column.dimension is Dimension.NONE and counts_up(table.sample(column.index))
    return is_counter(table, column) or column.unit.dimension is Dimension.COUNT or bool(is_axis and is_open)


def _first_numbers(table: Table, column: Column, dialect: Dialect) -> list[float]:
    decimal, numbers = dialect.decimal or table.decimal([column]), []
    for cell in table.sample(column.index):
        try:
            numbers.append(parse_number(cell, decimal))
        except ValueError:
            break  # reading the rows says where
    return numbers


def _repeats_parts(table: Table, numbers: list[float]) -> bool:
    """Whether two columns side by side spell the same numbers, as 11 and 58 do 11.967 hours, or a day and its hour."""
    pairs = pairwise(whole_numbers(table.sample(column.index)) for column in table.columns)
    return any(
        all(-0.4 < (number - whole) * per - part < 1 for number, whole, part in zip(numbers, *pair, strict=False))
        for pair, per in product(pairs, (60, 24))
        if pair[0] and any(pair[1]) and any(number % 1 for number in numbers)
    )


def _bare_number_clock(table: Table, column: Column, dialect: Dialect) -> Clock:
    """Without a unit they are seconds, unless they look like something else."""
    numbers = _first_numbers(table, column, dialect) or [0.0]
    step = median(b - a for a, b in pairwise(numbers)) if len(numbers) > 1 else 1.0
    first = f"{table.path}, line {table.first_line}: {numbers[0]:g} in {column}"
    # A date that has lost its format is a count of days from 1900.
    serials = [c for c in table.columns if {"date", "datum"} & set(c.words)]
    serials = [c for c in serials if any(re.fullmatch(r"[2-7]\d{4}", cell) for cell in table.sample(c.index)[:1])]
    if (20000 < numbers[0] < 80000 and (step < 0.05 or column in serials)) or (serials and 0 < max(numbers) < 1):
        raise InputError(f"{first} may be a spreadsheet's date; end that heading with (days) or with (s)")
    if _repeats_parts(table, numbers):
        raise InputError(f"{first} may be in hours, minutes or days; give its unit in a heading, as in Time (h)")
    for text, unit_s in EPOCH_UNITS.items():
        if EPOCH_S[0] < numbers[0] * unit_s < EPOCH_S[1]:
            return NumberClock(table, column, unit_s, f"{column} as Unix time in {text}")
    if table.increment and table.increment.step_s != 1 and counts_up(table.sample(column.index)):
        stated = f"line {table.increment.line} has {table.increment.step_s:g} s between rows"
        raise table.refusal(f"{column} counts up by 1, but {stated}; end that heading with (samples), or with its unit")
    if re.fullmatch(f"{PARTS['day'][0]}|{PARTS['doy'][0]}", "".join(column.words)):
        return NumberClock(table, column, 86400.0, f"{column} in days")
    if re.fullmatch(f"{PARTS['year'][0]}|{PARTS['month'][0]}", "".join(column.words)):
        raise table.refusal(f"{column} is only a part of the time")
    return NumberClock(table, column, 1.0, f"{column} taken as s")


def _row_clock(table: Table, columns: list[Column]) -> Clock:
    if (step := table.increment) is None:
        raise table.refusal(f"there are no times in {columns[0]}, and no time between rows above the data")
    return RowClock(table, columns, step.step_s, f"the rows, {step.step_s:g} s apart by line {step.line}")


def _clock_of(table: Table, column: Column, dialect: Dialect) -> Clock:
    if not table.sample(column.index):
        return _row_clock(table, [column])
    if not column.is_stamp and column in (parts := _split_stamp(table)).values():
        return CalendarClock(table, parts, dialect.day_first)
    if column.is_stamp or _holds_dates(table, column):
        return _stamp_clock(table, column, dialect)
    if _counts_samples(table, column):
        if (step := table.increment) is None:
            raise table.refusal(f"{column} counts samples, and no time between them is given; add a column of times")
        text = f"{column} as samples, {step.step_s:g} s apart by line {step.line}"
        return NumberClock(table, column, step.step_s, text)
    days = _day_parts(table, column)
    if form := _packed_form(table, column, days):
        return CalendarClock(table, days | {form: column}, dialect.day_first)
    unit = column.unit if column.unit.text else stated_unit(table.x_unit)
    if unit.dimension is Dimension.TIME:
        return NumberClock(table, column, unit.factor, f"{column} in {unit.text}")
    if unit.dimension is Dimension.UNKNOWN:
        raise table.refusal(f"the unit of {column}, '{unit.text}', is not known; put a known one in its heading")
    dimension = unit.dimension if unit.is_known else column.dimension
    if dimension not in (Dimension.NONE, Dimension.TIME):
        raise table.refusal(f"{column} is {dimension.value}, and no time")
    return _bare_number_clock(table, column, dialect)


def _is_unix_time(table: Table, column: Column) -> bool:
    numbers = whole_numbers([cell.partition(".")[0] for cell in table.sample(column.index)])
    return bool(numbers) and numbers == sorted(numbers) and EPOCH_S[0] < numbers[0] < EPOCH_S[1]


def _likely_columns(table: Table) -> list[Column]:
    """The first kind that the table has any of."""
    filled = [c for c in table.columns if any(not is_text(cell) for cell in table.sample(c.index)[:5])]
    fitting = [c for c in filled if c.dimension in (*OPEN, Dimension.TIME, Dimension.COUNT)]
    dates = [c for c in fitting if _holds_dates(table, c)]
    parts = _split_stamp(table)
    packed = [c for c in fitting if re.search("|".join(PACKED_NAMES.values()), "".join(c.words))]
    packed += [c for c in fitting if ZONE_NAME.fullmatch("".join(c.words)) and _day_parts(table, c)]
    epochs = [c for c in fitting if set(c.words) <= {"unix", "epoch", "ts", "uts"} and _is_unix_time(table, c)]
    worded = [c for c in table.columns if TIME_WORDS & set(c.words) and c.dimension in (*OPEN, Dimension.TIME)]
    is_pair = len(filled if table.increment else table.data_columns) == 2
    kinds = (
        [c for c in table.columns if c.is_called("time_s")],
        [c for c in fitting if c.is_stamp or (TIME_WORDS & set(c.words) and c not in dates)],
        [parts["hour"]] if "hour" in parts else [],
        packed,
        [c for c in fitting if c.unit.dimension is Dimension.TIME],
        epochs or dates or list(parts.values())[:1],
        [c for c in worded if c not in filled],
        [c for c in filled if is_counter(table, c)][:1] if table.increment or len(table.columns) == 2 else [],
        table.data_columns[:1] if is_pair and (not table.increment or _may_be_times(table, table.columns[0])) else [],
    )
    return next(filter(None, kinds), [])


def _may_be_times(table: Table, column: Column) -> bool:
    """Of a column that nothing marks as the time: it must at least rise."""
    if column.dimension is not Dimension.NONE or re.fullmatch(r"ch(annel)? ?\w", " ".join(column.words)):
        return False
    numbers = _first_numbers(table, column, Dialect(decimal="," if "," in "".join(table.sample(column.index)) else "."))
    return len(numbers) > 1 and numbers[-1] > numbers[0] and all(a <= b for a, b in pairwise(numbers))


def find_clock(table: Table, dialect: Dialect) -> Clock:
    if dialect.time_column is not None:
        return _clock_of(table, table.named(dialect.time_column, "time_column"), dialect)
    if likely := _likely_columns(table):
        stamps = [c for c in likely if c.is_called("timestamp") and all(other.is_stamp for other in likely)]
        return _clock_of(table, table.only(stamps or likely, "could be the time", "time_column"), dialect)
    if table.increment:
        return _row_clock(table, [])
    offered = [column for column in table.columns if _may_be_times(table, column) and not is_counter(table, column)]
    what = "could be the time" + " (one without a unit is taken as seconds)" * bool(offered)
    return _clock_of(table, table.only([], what, "time_column", offered), dialect)
