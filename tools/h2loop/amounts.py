"""Amounts as people type them: 220u, 220 uH, 0,22mH. Pint is loaded only for a prefix or another unit."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from math import nan
from typing import Any

NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
UNIT = r"[^\W\d_]{1,20}(?:/min)?"
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")  # 1,500 may be a thousand times 1.5
SYMBOLS = ("A", "V", "H")  # a prefix alone will do for these, but 5m of time could be minutes


@cache
def unit_registry() -> Any:
    import pint  # takes a quarter of a second

    return pint.UnitRegistry()


def unit_factor(written: str, unit: str) -> float | None:
    """How many of `unit` the written unit is, or None if it is no unit of that quantity."""
    written = unicodedata.normalize("NFKC", written)
    if not written or written == unit or (unit in SYMBOLS and written.upper() == unit):
        return 1.0
    if not unit or not re.fullmatch(UNIT, written):
        return None
    spellings = [written, written.lower()] if len(written) > 2 else [written]
    if unit in SYMBOLS and len(prefix := written.removesuffix(unit).removesuffix(unit.lower())) == 1:
        spellings = [prefix.replace("U", "u").replace("K", "k") + unit]
    for spelling in spellings:
        with suppress(AttributeError, TypeError, ValueError):  # the bases of Pint's errors
            return float(unit_registry().Quantity(1.0, spelling).m_as(unit))
    return None


def parse_amount(text: str, unit: str) -> float:
    """In `unit`, which a bare number is taken to have. NaN if the text is no such amount, or could be two."""
    with suppress(ValueError):
        return float(text)
    found = re.fullmatch(rf"([-+]?{NUMBER})\s*({UNIT}|)", text.strip())
    if not found or EITHER_WAY.fullmatch(found[1]) or (factor := unit_factor(found[2], unit)) is None:
        return nan
    return float(f"{float(found[1].replace(',', '.')) * factor:.12g}")
