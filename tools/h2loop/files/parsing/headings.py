"""The names and units of the columns, from the rows above the data and from a legend."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from h2loop.errors import InputError
from h2loop.files.parsing.blocks import Block
from h2loop.files.parsing.cells import NUMBER, counts_up, is_text, is_value, whole_numbers
from h2loop.files.parsing.increment import KEY
from h2loop.files.parsing.names import BRACKETS, TIME_WORDS, spelled, spoken_of, unit_in, unit_of, words_of
from h2loop.files.parsing.rows import Row, is_comment, is_ruler
from h2loop.files.parsing.units import NO_UNIT, STATED, Dimension, Unit, is_remark, normalised, usual_unit

MOST_ROWS = 4  # of names, units and what else describes each column
LONGEST_NAME = 200  # characters that are kept: some patterns are slow on a long text
UNITS_KEY = re.compile(r"(?i)(y[_ ]?|v|vertical )?units?(_label)?\W*")
PROSE = re.compile(r"(?i)\s(the|an|on|of|at|by|for|from|with|and|is|was|were)\s")
IN_UNIT = re.compile(r" in (?!a )(\w+)")
LOOKS_LIKE_UNIT = re.compile(r"(?i)\w{1,3}\s?/\s?[cm]?m\^?2|.?[VA] vs\b.*|" + BRACKETS.pattern)


@dataclass(frozen=True)
class Headings:
    line: int
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    others: list[list[str]] = field(default_factory=list)  # further rows that describe each column


def _is_unit(cell: str) -> bool:
    text = normalised(spelled(cell))
    return bool(usual_unit(text) or text.casefold() in STATED or LOOKS_LIKE_UNIT.fullmatch(text))


def _has_unit(cell: str) -> bool:
    return len(words_of(cell)) > 1 and unit_in(cell).dimension in (Dimension.TIME, Dimension.VOLTAGE, Dimension.CURRENT)


def _is_name(cell: str) -> bool:
    """Beyond doubt: it speaks of a quantity, or carries a unit."""
    if _is_unit(cell) or not is_text(cell) or len(cell) == 1:
        return False
    return (
        _has_unit(cell) or spoken_of(cell) is not Dimension.NONE or bool({"supply", "setpoint"} & set(words_of(cell)))
    )


def _has_time(cells: list[str]) -> bool:
    return any(TIME_WORDS & set(words_of(cell)[:1]) and not cell.endswith((":", "=")) for cell in cells)


def _is_prose(cells: list[str], delimiter: str) -> bool:
    """A comment may have as many words or commas as there are columns. Between spaces, no name has two words."""
    text = " ".join(cells)
    if not is_comment(cells) or any(map(_has_unit, cells)) or any(map(_is_unit, IN_UNIT.findall(text))):
        return False
    is_named = _has_time(cells) or any(_is_name(cell) or _is_unit(cell) for cell in cells if cell != "#")
    is_sentence = not is_named and re.fullmatch(r"#+ ?[A-Z][a-z]+(,? [a-z]+){2,}\.?", text)
    return bool(is_sentence or (PROSE.search(text) and (delimiter == " " or not is_named)))


def _realigned(cells: list[str], width: int, delimiter: str) -> list[str]:
    """Headings that are parted by spaces: "# time (ms) supply (V)" has two."""
    if delimiter != " " and (len(cells) > 1 or width == 1):
        return cells
    parts = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]]|\s+/\s+\S+)*", re.sub(r"^[#%]+\s*", "", " ".join(cells)))
    parts = [part.rstrip(",;") for part in parts]
    if len(parts) != width or len(cells) == width:
        return cells
    return parts if len(cells) > 1 or any(unit_in(part).is_known for part in parts) else cells


def _describes_columns(row: Row, block: Block) -> bool:
    """As against a title, or a setting with its value."""
    cells = row[1][: block.width]
    numbers = [cell for cell in cells if is_value(cell)]
    if numbers and (not whole_numbers(numbers) or re.fullmatch(rf"{KEY}\W*", cells[0], re.IGNORECASE)):
        return False
    if len(row[1]) == 1:  # the unit of the time alone, or the name of the only column
        is_only_name = block.width == 1 and not re.search("[:=]", cells[0])
        return is_only_name or usual_unit(normalised(cells[0]).strip("()[]")) is not None
    return True


def _check_short(names: Row, block: Block, data: list[Row], delimiter: str, path: Path) -> None:
    """With fewer names than cells, it must be plain that the last columns are the ones without."""
    count = len(names[1])
    first, second = ([cells[at] for _, cells in data if at < len(cells)] for at in (0, 1))
    has_points = any("." in cell and NUMBER.fullmatch(cell) for _, cells in data for cell in cells[1:count])
    numbers = [float(cell) for cell in second if re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", cell)]
    is_shifted = is_text(first[0]) or (counts_up(first) and all(a < b for a, b in pairwise(numbers)))
    is_anchored = _has_time(names[1][:1]) or "DOY" in names[1]  # a shift would then show in the times
    if delimiter == "," and not any("." in cell for _, cells in data for cell in cells):
        advice = "name every column, and put semicolons or tabs between cells that have decimal commas"
    elif is_shifted or delimiter == " " or (delimiter == "," and not has_points) or not is_anchored:
        advice = "name every column"
    else:
        return
    raise InputError(f"{path}, line {block.line}: more cells than line {names[0]} has names; {advice}")


def _stack(above: list[Row], block: Block, delimiter: str) -> list[Row]:
    """The rows that stand together above the data and may describe its columns."""
    rows = [(line, [cell[:LONGEST_NAME] for cell in cells]) for line, cells in above[-2 * MOST_ROWS :]]
    rows = [
        (line, _realigned(cells, block.width, delimiter)) for line, cells in rows if not _is_prose(cells, delimiter)
    ]
    # A remark may hold separators by chance, so a comment is a heading only where nothing else is.
    is_headed = any(len(cells) >= block.width and not is_comment(cells) and _has_time(cells) for _, cells in rows[-3:])
    stack: list[Row] = []
    for passed, row in enumerate(reversed(rows)):
        is_aside = is_comment(row[1]) and len(row[1]) != block.width and (is_headed or len(row[1]) == 1)
        if is_aside or is_ruler(row[1]):
            continue
        if _describes_columns(row, block):
            stack.insert(0, row)
        elif (stack and len(row[1]) > 1) or (not stack and passed >= 2):
            break
    return stack[-MOST_ROWS:]


def _holds_units(row: Row, upper: Row, width: int) -> bool:
    """Whether `row` has the units for the names in `upper`."""
    cells = [cell for cell in row[1][:width] if cell]
    units = [cell for cell in cells if _is_unit(cell)]
    rest = [cell for cell in cells if cell not in units and not is_remark(cell)]
    if len(upper[1]) < width or any(map(_is_name, rest)):
        return False
    if _has_time(upper[1]) and not _has_time(rest):  # then even units that are not known
        return bool(units) or (upper[0] == row[0] - 1 and bool(row[1][0]) and not _has_time(cells))
    is_named = any(map(_is_name, upper[1])) and not is_comment(upper[1]) and not _has_time(cells)
    return bool(units) and (len(units) > len(rest) or is_named) and (len(units) > 1 or not _has_time(cells))


def find_headings(above: list[Row], block: Block, data: list[Row], delimiter: str, path: Path) -> Headings:
    rows = _stack(above, block, delimiter)
    if not rows:
        return Headings(block.line)
    # Below the units may stand a row such as ",Avg,Min", whose Min is no minute.
    has_statistics = len(rows) > 2 and (not rows[-1][1][0] or all(map(is_remark, rows[-1][1])))
    for at in range(len(rows) - 1 - has_statistics, len(rows)):
        is_sure = at == len(rows) - 1 or any(map(_is_unit, rows[at][1]))
        if at and is_sure and _holds_units(rows[at], rows[at - 1], block.width):
            top = at - 1
            if top and _has_time(rows[top - 1][1]) and len(rows[top - 1][1]) == len(rows[top][1]):
                top -= not _has_time(rows[top][1])  # two rows of names
            return Headings(*rows[top], rows[at][1], [cells for _, cells in rows[top + 1 :]])
    last = rows[-1][1]
    if len(rows) > 1 and not last[0] and _has_time(rows[-2][1]) and not _has_time(last):
        return Headings(*rows[-2], [], [last])
    wide = [row for row in rows[-3:] if len(row[1]) >= block.width]
    if not wide or (len(last) < block.width and _has_time(last)):
        if any(map(is_value, last)) and not _has_time(last):
            return Headings(block.line)
        _check_short(rows[-1], block, data, delimiter, path)
        wide = rows[-1:]
    before = [cells for line, cells in rows if line == wide[-1][0] - 1 and all(_is_unit(c) for c in cells if c)]
    return Headings(*wide[-1], before[0] if before else [])


class Legend:
    """Units that stand apart from the headings: among the settings, or in a line about each column."""

    def __init__(self, above: list[Row], lines: list[str], block: Block) -> None:
        self._by_index: list[str] = []
        self._by_name: dict[str, str] = {}
        for _, cells in above:
            if UNITS_KEY.fullmatch(cells[0]) and len(cells) > 1:
                self._by_index = [""] * block.filled[-1] + cells[1:2] if block.has_settings_beside else ["", *cells[1:]]
        for (_, keys), (_, values) in pairwise(above):
            for key, value in zip(keys, values, strict=False):
                if key.lower().endswith((" unit", " units")) and _is_unit(value):
                    self._by_name[key.rsplit(" ", 1)[0]] = value
        for line in lines:
            entry = re.fullmatch(
                r"[#\s\"]*(?:\d+\. )?([^:=]+?)(?::|\.| =| -)\s.*[(\[]([^()\[\]]+)[)\]][\s\".,;]*", line[:300]
            )
            if entry and (_is_unit(entry[2]) or re.fullmatch(r"\w{1,3}/[sh]", entry[2])):
                self._by_name.setdefault(entry[1], entry[2])

    def unit(self, index: int, name: str) -> Unit:
        cell = self._by_name.get(name) or (self._by_index[index] if index < len(self._by_index) else "")
        return unit_of(cell, name) if cell else NO_UNIT
