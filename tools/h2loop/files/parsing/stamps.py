"""Dates and times of day as loggers spell them. A cell that is neither raises ValueError."""

import re
from datetime import datetime
from functools import lru_cache
from itertools import pairwise

from dateutil import parser

LONGEST = 80  # characters; the patterns below are slow on a long text
MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
ZONE = r"\s*(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d(?::?\d\d)?)?"
PACKED_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
DATE = re.compile(rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?(?:[-/.]\d\d?[-/.]|[- ]{MONTH}[- ])\d\d(?:\d\d)?", re.IGNORECASE)
DAY_START = re.compile(rf"$|\d|{MONTH}\b|(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b", re.IGNORECASE)
CLOCK = re.compile(
    r"(?P<day>.*?)[ T,]*(?P<h>^\d{1,6}|\d{1,3}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+|:\d{3})?))?"
    rf"\s*(?P<half>[ap]m)?{ZONE}",
    re.IGNORECASE,
)
TENTHS = re.compile(r"(\d{1,6}):([0-5]\d[.,]\d+)")  # mm:ss.0, as a spreadsheet saves a time with a fraction
COMPACT = re.compile(  # 20260501:1000, 20260501T100000Z, 202605011000, 2026-05-01_10-00-00
    rf"(?P<day>{PACKED_DATE.pattern}|(?:{DATE.pattern})(?=[T_ ]))[T:_ -]?(?P<h>[01]\d|2[0-4])"
    rf"(?:(?P<mark>[-.]?)(?P<m>[0-5]\d)(?:(?P=mark)(?P<s>[0-5]\d(?:[.,]\d+)?))?)?(?P<half>){ZONE}",
    re.IGNORECASE,
)
INTERVAL_MARKS = ("/", " - ", " \u2013 ", "--", " to ", "\u2013", "-")
NO_STAMP = "is not a date and time"
TWO_FORMS = "may be hours and minutes, or minutes and seconds; end the heading with (hh:mm) or (mm:ss)"

Instant = tuple[int, float]  # the day, and the seconds into it; kept apart so that no digit is lost


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > LONGEST:
        return None
    match = CLOCK.fullmatch(cell) if ":" in cell else None
    return match if match and DAY_START.match(match["day"]) else COMPACT.fullmatch(cell)


def is_date(cell: str) -> bool:
    return DATE.fullmatch(cell) is not None


def is_stamp(cell: str) -> bool:
    """A time of day, with or without its date, or an interval between two."""
    return bool(_match(cell) or TENTHS.fullmatch(cell) or ("/" in cell and ends_of(cell, "/")))


def has_day(cell: str) -> bool:
    match = _match(cell)
    return bool(match["day"]) if match else not TENTHS.fullmatch(cell)


def ends_of(cell: str, mark: str) -> tuple[str, str] | None:
    """The start and the end of an interval."""
    for found in re.finditer(re.escape(mark), cell[:LONGEST]):
        start, end = cell[: found.start()].strip(), cell[found.end() :].strip()
        if _match(start) and _match(end):
            return start, end
    return None


def interval_mark(cells: list[str]) -> str | None:
    """What stands between start and end, if the cells are intervals."""
    for mark in INTERVAL_MARKS:
        ends = [pair for cell in cells if (pair := ends_of(cell, mark))]
        # 12:00-12:15 could be a time with its zone, but no zone follows the clock.
        if ends and (mark != "-" or sum(b[0].endswith(a[1]) for a, b in pairwise(ends)) * 2 >= len(ends)):
            return mark
    return None


@lru_cache(maxsize=64)
def day_number(text: str, day_first: bool) -> int:
    year_first = re.match(r"\d{4}", text) is not None
    try:
        day = parser.parse(text, dayfirst=day_first and not year_first, default=datetime(2000, 1, 1), ignoretz=True)
    except (ValueError, OverflowError):
        raise ValueError(NO_STAMP) from None
    return int(day.toordinal())


def parse_stamp(cell: str, day_first: bool, short_form: str = "") -> Instant:
    """`short_form` is "hhmm" or "mmss", where it is known which a bare 12:30 is."""
    if (match := _match(cell)) is None:
        if (tenths := TENTHS.fullmatch(cell)) and short_form != "hhmm":
            return 0, int(tenths[1]) * 60 + float(tenths[2].replace(",", "."))
        if is_date(cell) or PACKED_DATE.fullmatch(cell):
            return day_number(cell, day_first), 0.0
        raise ValueError("may have lost its hours; if not, end the heading with (mm:ss)" if tenths else NO_STAMP)
    if not match["day"] and match["s"] is None:
        if not short_form:
            raise ValueError(TWO_FORMS)
        if short_form == "mmss":
            return 0, int(match["h"]) * 60.0 + int(match["m"])
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    seconds = hours * 3600 + int(match["m"] or 0) * 60 + float((match["s"] or "0").replace(",", ".").replace(":", "."))
    if zone := (match["zone"] or "").replace(":", ""):
        seconds -= int(zone[0] + "1") * (int(zone[1:3]) * 3600 + int(zone[3:] or 0) * 60)
    return day_number(match["day"], day_first) if match["day"] else 0, seconds
