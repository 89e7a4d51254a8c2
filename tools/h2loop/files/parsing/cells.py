"""What a cell holds, and numbers as loggers and spreadsheets spell them. A bad number raises ValueError."""

import re
from collections.abc import Iterable
from math import isfinite

from h2loop.files.parsing.stamps import is_date, is_stamp

BLANKS = " '\u2019\u00a0\u202f\udca0"  # group digits, whatever the decimal mark
NUMBER = re.compile(rf"[-+\u2212]?(\d[\d.,{BLANKS}]*|[.,]\d+)([eE][-+]?\d+)?")
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand times 1.234
MISSING = re.compile(
    r"[-+]?(nan|inf(inity)?|over(load|flow)?)|n/?a|null|none|err(or)?|ol|#[a-z/0]+[!?]|#n/?[av]|[-?*]+", re.I
)
SENTINELS = {-999.0, -999.9, -999.99, -9900.0, -9999.0, -9999.9, -99999.0, -999999.0, -7999.0, -6999.0}
OVERLOAD = 1e30  # instruments write 9.9E37 for a reading that they could not take


def is_value(cell: str) -> bool:
    """Whether a cell looks like data, rather than like a heading."""
    return bool(NUMBER.fullmatch(cell) or is_stamp(cell) or is_date(cell))


def is_text(cell: str) -> bool:
    """Neither data nor what stands in for a lost reading."""
    return bool(cell) and not is_value(cell) and not MISSING.fullmatch(cell)


def whole_numbers(cells: list[str]) -> list[int]:
    """Empty unless every cell is one."""
    found = [re.fullmatch(r"([-+]?\d{1,18})([.,]0+)?", cell) for cell in cells]
    return [int(match[1]) for match in found if match] if all(found) else []


def counts_up(cells: list[str]) -> bool:
    numbers = whole_numbers(cells)
    return len(numbers) > 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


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
