"""Numbers and times as loggers and spreadsheets spell them. A cell that is neither raises ValueError."""

import re
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from math import isfinite

from dateutil import parser

BLANKS = " '\u2019\u00a0\u202f\udca0"  # group digits, whatever the decimal mark
NUMBER = re.compile(rf"[-+\u2212]?(\d[\d.,{BLANKS}]*|[.,]\d+)([eE][-+]?\d+)?")
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand times 1.234
CLOCK = re.compile(
    r"(?P<day>.*?)[ T,]*(?P<h>\d{1,3}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
SENTINELS = {-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -7999.0, -6999.0}
OVERLOAD = 1e30  # instruments write 9.9E37 for a reading that they could not take


def is_value(cell: str) -> bool:
    """Whether a cell looks like data, rather than like a heading."""
    return bool(NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that the cells give evidence of, or None where they could be read both ways."""
    doubtful = set()
    for cell in cells:
        marks = re.findall("[.,]", cell) if NUMBER.fullmatch(cell) else []
        if EITHER_WAY.fullmatch(cell):
            doubtful.update(marks)
        elif marks and marks.count(marks[-1]) == 1:
            return str(marks[-1])
    # Semicolons are how a spreadsheet makes room for decimal commas.
    usual = "," if delimiter == ";" else "."
    return usual if doubtful <= {usual} else None


def parse_number(cell: str, decimal: str) -> float:
    group = "," if decimal == "." else "."
    try:
        if group in cell or "_" in cell:
            raise ValueError
        value = float(cell.replace(",", "."))
    except ValueError:
        grouped = rf"[-+]?(\d+|[1-9]\d{{0,2}}([{group}{BLANKS}]\d{{3}})+)(\{decimal}\d*)?([eE][-+]?\d+)?"
        text = cell.replace("\u2212", "-")
        if not re.fullmatch(grouped, text):
            raise ValueError(f"is not a number with the decimal mark '{decimal}'") from None
        value = float(re.sub(f"[{group}{BLANKS}]", "", text).replace(",", "."))
    if not isfinite(value) or abs(value) > OVERLOAD or value in SENTINELS:
        raise ValueError("marks a missing value")
    return value


@lru_cache(maxsize=64)
def _day_number(text: str, day_first: bool) -> int:
    year_first = re.match(r"\d{4}", text) is not None
    try:
        day = parser.parse(text, dayfirst=day_first and not year_first, default=datetime(2000, 1, 1))
    except (ValueError, OverflowError):
        raise ValueError("is not a date and time") from None
    return int(day.toordinal())


def parse_stamp(cell: str, day_first: bool) -> tuple[int, float]:
    """The day, and the seconds into it. They are kept apart so that no digit is lost."""
    match = CLOCK.fullmatch(cell)
    if match is None:
        raise ValueError("is not a date and time")
    if not match["day"] and match["s"] is None:
        raise ValueError("may be hours and minutes, or minutes and seconds; write hh:mm:ss")
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    seconds = hours * 3600 + int(match["m"]) * 60 + float((match["s"] or "0").replace(",", "."))
    if zone := (match["zone"] or "").replace(":", ""):
        seconds -= int(zone[0] + "1") * (int(zone[1:3]) * 3600 + int(zone[3:] or 0) * 60)
    return _day_number(match["day"], day_first) if match["day"] else 0, seconds
