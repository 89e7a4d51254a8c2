"""Rounding to significant digits, which suits a bench of any size."""

from math import ceil, floor, log10


def rounded(value: float, digits: int = 2) -> float:
    """A whole number comes as an int, which is written without a point."""
    short = float(f"{value:.{digits}g}")
    return int(short) if short.is_integer() else short


def rounded_up(value: float, digits: int = 2) -> float:
    unit = 10.0 ** (floor(log10(value or 1)) + 1 - digits)
    return rounded(ceil(value / unit - 1e-9) * unit, digits + 1)


def rounded_down(value: float, digits: int = 2) -> float:
    unit = 10.0 ** (floor(log10(value or 1)) + 1 - digits)
    return rounded(floor(value / unit + 1e-9) * unit, digits)
