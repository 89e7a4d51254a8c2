"""Kinds of value that several tables share."""

from typing import Annotated

from pydantic import BeforeValidator, Field


def _column_name(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("must be a column's name, or its number from 1")
    return value


Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Pairs = Annotated[list[Pair], Field(min_length=1)]
ColumnName = Annotated[str | int, BeforeValidator(_column_name)]


def check_times(points: list[list[float]] | None, key: str) -> None:
    for at in range(1, len(points or [])):
        if points and points[at][0] < points[at - 1][0]:
            raise ValueError(f"{key}, entry {at + 1}: time runs backwards")
