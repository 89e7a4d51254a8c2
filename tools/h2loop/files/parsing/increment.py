"""The time from one row to the next, where an instrument gives it among its settings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from h2loop.files.parsing.cells import EITHER_WAY, NUMBER
from h2loop.files.parsing.names import spelled
from h2loop.files.parsing.rows import Row
from h2loop.files.parsing.units import Dimension, stated_unit

STEP = (
    r"delta[_ ]?[xt]|dt|x?[_ ]?increment|[xt]inc|hresolution"
    r"|time[_ ]?(?:step|increment|interval)|sampl(?:e|ing)[_ ]?(?:interval|period)"
)
RATE = r"sampl(?:e|ing)[_ ]?(?:rate|freq(?:uency)?)"
VAGUE = r"(?:log(?:ging)?|scan|record(?:ing)?)?[_ ]?(?:interval|rate)"  # these count only with a unit of time
KEY = rf"(?:(?P<step>{STEP})|(?P<rate>{RATE})|{VAGUE})(?:\s*[(\[](?P<unit>[^)\]]*)[)\]]|[_/](?P<suffix>[mun]?s|k?hz))?"
SETTING = re.compile(rf"(?:^|[,;\t])[\"# ]*{KEY}(?P<marks>[\"\s:=,;]+)(?P<rest>[-+.\d].*)", re.IGNORECASE)
X_AXIS = re.compile(
    r"[\"# ]*(?:x[_ ]?|h|horizontal |time )(?:units?(?:_label)?|dimension)[\"\s:=,;]+([^\",;\t\n]+)", re.I
)
LONGEST = 400  # characters of a line that are looked at


@dataclass(frozen=True)
class Increment:
    line: int
    step_s: float
    separator: str  # between the key and its value


def x_unit(lines: list[str]) -> str:
    """The unit of the horizontal axis, or its dimension, if the settings give one."""
    found = [match[1].strip() for line in lines if (match := X_AXIS.match(spelled(line[:LONGEST])))]
    return next((text for text in found if text.lower() != "time"), "")


def _seconds(key: re.Match[str], value: str, unit_text: str, axis: str) -> float:
    """Zero where it is no time, or could be read in two ways."""
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", value):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    if not re.fullmatch(r"\+?\d*[.,]?\d+([eE][-+]?\d{1,3})?", value) or ("," in value and EITHER_WAY.fullmatch(value)):
        return 0.0
    number = float(value.replace(",", "."))
    text = re.sub(r"(?i:sa|samples?)/s(ec)?$|S/s$|(?i:sps)$", "Hz", unit_text or key["unit"] or key["suffix"] or "")
    unit = stated_unit(text or ("Hz" if key["rate"] else (axis or "s") if key["step"] else ""))
    if not 1e-30 < number < 1e30 or (axis and stated_unit(axis).dimension is not Dimension.TIME):
        return 0.0
    if unit.dimension is Dimension.FREQUENCY and not key["step"]:
        return 1 / (number * unit.factor)
    return number * unit.factor if unit.dimension is Dimension.TIME else 0.0


def _beside_their_keys(lines: list[str], axis: str) -> Iterator[Increment]:
    for number, line in enumerate(lines, 1):
        if setting := SETTING.search(spelled(line[:LONGEST])):
            separator = next((mark for mark in "\t;," if mark in setting["marks"]), "")
            cells = re.split(separator or r"[\t;]|,(?!\d)", setting["rest"].replace('"', ""))
            cells = [cell.strip() for cell in cells if cell.strip()]
            first = re.fullmatch(r"([-+\d.,:]*\d(?:[eE][-+]?\d+)?)\.?\s*(.*)", cells[0])
            if first is None:
                continue
            below = cells[1] if len(cells) == 2 and separator and not NUMBER.fullmatch(cells[1]) else ""
            for value in [first[1], *filter(NUMBER.fullmatch, cells[1:])]:  # one for each channel
                yield Increment(number, _seconds(setting, value, first[2] or below, axis), separator)


def _below_their_keys(rows: list[Row], axis: str) -> Iterator[Increment]:
    for (_, keys), (line, values) in pairwise(rows):
        for text, value in zip(keys, values, strict=False):
            if (key := re.fullmatch(KEY, text, re.IGNORECASE)) and NUMBER.fullmatch(value):
                yield Increment(line, _seconds(key, value, "", axis), "")


def find_increment(lines: list[str], rows: list[Row]) -> Increment | None:
    """In the lines above the data, and the same as rows. None if there are several that disagree."""
    axis = x_unit(lines)
    found = [one for one in (*_beside_their_keys(lines, axis), *_below_their_keys(rows, axis)) if one.step_s]
    return found[0] if found and all(abs(one.step_s / found[0].step_s - 1) < 1e-4 for one in found) else None
