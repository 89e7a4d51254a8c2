"""Checks what a script passes to the public functions, so that a slip raises an H2loopError that names it."""

import os
from math import isnan, nan
from typing import Any

from h2loop.amounts import parse_amount
from h2loop.errors import InputError


def number_of(value: Any, name: str, unit: str = "") -> float:
    """Text, as from `input` or a CSV file, is read as on the command line."""
    try:
        number = parse_amount(value, unit) if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = nan
    if isnan(number):
        raise InputError(f"{name} = {value!r}: must be a number")
    return number


def path_text(value: Any, name: str) -> str:
    try:
        return os.fsdecode(value)
    except TypeError:
        raise InputError(f"{name} = {value!r}: must be a string or a path") from None
