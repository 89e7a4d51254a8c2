"""Finds the block of data among settings, site data, other tables and legends."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, takewhile
from pathlib import Path

from h2loop.errors import InputError
from h2loop.files.parsing.cells import is_text, is_value, whole_numbers
from h2loop.files.parsing.increment import KEY
from h2loop.files.parsing.names import COUNTER, TIME_WORDS, spelled, spoken_of, unit_in, words_of
from h2loop.files.parsing.rows import Row, is_comment, is_ruler, values_in
from h2loop.files.parsing.units import Dimension, usual_unit

LABEL = re.compile(r"[^\W\d_]{3}")  # starts a line of a summary or a legend, and no damaged number


@dataclass(frozen=True)
class Block:
    line: int  # of its first row
    width: int
    filled: tuple[int, ...]  # the columns that usually hold a value
    titles: frozenset[str]  # the cells of the text just above it
    is_plain: bool  # two rows or more that start with no word

    @property
    def has_settings_beside(self) -> bool:
        """As some oscilloscopes write them: a key and its value, a gap, and then a time and a reading."""
        return self.filled == (3, 4)

    def holds(self, cells: list[str]) -> bool:
        """A row with a hole or a damaged cell is still data, and must be complained of rather than skipped."""
        first = cells[self.filled[0]] if self.filled[0] < len(cells) else ""
        if is_value(first):
            return True
        if is_ruler(cells) or (LABEL.match(first) and is_text(first)):
            return False
        return any(cells[at] and not is_text(cells[at]) for at in self.filled if at < len(cells))

    def fills(self, cells: list[str]) -> bool:
        return all(at < len(cells) and is_value(cells[at]) for at in self.filled[:2])


@dataclass(frozen=True)
class _Run:
    """Rows with values, one after the other."""

    at: int
    rows: list[Row]
    is_labelled: bool
    titles: frozenset[str]


def _titles(rows: list[Row]) -> frozenset[str]:
    """Of the rows above a block, back to the block before."""
    own = takewhile(lambda row: is_text(row[1][0]) or not values_in(row[1]), reversed(rows))
    named = [cells for _, cells in own if len(cells) > 1 and not values_in(cells)]
    return frozenset(cell[:200] for cells in named for cell in cells if cell)


def _speak_of_time(titles: frozenset[str]) -> bool:
    return any(TIME_WORDS & set(words_of(title)) for title in titles)


def _is_another_table(titles: frozenset[str], main: frozenset[str]) -> bool:
    """Rather than another run of the same kind."""
    dimensions = {found for title in titles for found in (spoken_of(title), unit_in(title).dimension)}
    is_curve = {Dimension.VOLTAGE, Dimension.CURRENT} <= dimensions
    return bool(titles) and len(titles & main) < 2 and not _speak_of_time(titles) and not is_curve


def _runs(rows: list[Row], least: int) -> Iterator[_Run]:
    at = 0
    for (has_values, is_labelled), group in groupby(rows, lambda row: (any(map(is_value, row[1])), is_text(row[1][0]))):
        found = list(group)
        if has_values and any(len(values_in(cells)) >= least for _, cells in found):
            yield _Run(at, found, is_labelled, _titles(rows[max(at - 3, 0) : at]))
        at += len(found)


def _main_run(runs: list[_Run]) -> _Run:
    plain = [run for run in runs if not run.is_labelled]
    if not any(len(run.rows) > 1 for run in plain):  # then rows that start with a word may be the data
        runs = [run for run in runs if not plain or run.at >= plain[-1].at]
    else:
        runs = plain
    return max(runs, key=lambda run: (len(run.rows) > 1 and _speak_of_time(run.titles), len(run.rows), run.at))


def _is_heading(cells: list[str]) -> bool:
    """Channels named by number, after a name for the time."""
    words = words_of(cells[0])
    is_axis = TIME_WORDS & set(words) or usual_unit(cells[0]) or COUNTER.fullmatch(" ".join(words))
    return bool(is_axis and whole_numbers([cell for cell in cells if is_value(cell)]))


def _is_below_names(rows: list[Row], at: int, block: Block) -> bool:
    above = [cells for _, cells in rows[max(at - 2, 0) : max(at, 0)] if len(cells) > 1 and not is_ruler(cells)]
    return bool(above) and not values_in(above[-1]) and max(map(len, above)) > block.filled[-1]


def _is_setting(cells: list[str]) -> bool:
    return re.fullmatch(rf"{KEY}\W*", cells[0], re.IGNORECASE) is not None


def _start(rows: list[Row], run: _Run, block: Block) -> int:
    """The index of the first row, which may lie before the run or within it."""
    at = run.at
    while at < run.at + len(run.rows) - 1:  # site data that stands right on the block
        cells = rows[at][1]
        if block.holds(cells) and sum(is_text(cells[index]) for index in block.filled if index < len(cells)) < 2:
            break
        at += 1
    if at > run.at:
        return at
    while at and block.holds(cells := rows[at - 1][1]):
        if not values_in(cells) and any(map(is_text, cells)):  # in "s,-" the dash is no lost reading
            break
        if is_text(cells[0]) and _is_heading(cells) and not (block.filled[0] and _is_below_names(rows, at - 1, block)):
            break
        at -= 1
    if block.filled[0] == 1:  # the first column holds notes, or else the keys of settings
        are_notes = (not at or _is_below_names(rows, at, block)) and not any(
            _is_setting(c) for _, c in rows[at : run.at]
        )
        return at if are_notes else run.at
    if _is_below_names(rows, at - 1, block) and _speak_of_time(_titles(rows[max(at - 3, 0) : at - 1])):
        cells = rows[at - 1][1]  # between the names and the data, with a word for its time
        is_row = len(cells) == block.width and values_in(cells) == list(block.filled[1:]) != []
        at -= is_row and not _is_heading(cells) and not _is_setting(cells)
    return at


def find_block(rows: list[Row], least: int = 2) -> Block | None:
    """`least` is the number of values that make a row of data."""
    rows = [row for row in rows if not is_comment(row[1])]
    runs = list(_runs(rows, least))
    if not runs:
        return None
    main = _main_run(runs)
    patterns = [(len(cells), tuple(values_in(cells))) for _, cells in main.rows]
    width, filled = Counter(one for one in reversed(patterns) if len(one[1]) >= least).most_common(1)[0][0]
    # An earlier run of the same kind is where the data starts, so that the second is met and reported.
    for run in runs[: runs.index(main)]:
        is_alike = tuple(values_in(run.rows[-1][1])) == filled
        is_repeat = bool(run.titles) and (len(run.titles & main.titles) >= 2 or not main.titles) and is_alike
        is_run = len(run.rows) > 1 and (is_alike or run.titles) and not _is_another_table(run.titles, main.titles)
        if run.is_labelled == main.is_labelled and (is_repeat or (is_run and (is_alike or not run.is_labelled))):
            main = run
            width, filled = (width, filled) if is_alike else (len(run.rows[-1][1]), tuple(values_in(run.rows[-1][1])))
            break
    block = Block(0, width, filled, main.titles, len(main.rows) > 1 and not main.is_labelled)
    return Block(rows[_start(rows, main, block)][0], width, filled, block.titles, block.is_plain)


def rows_of(block: Block, rows: Iterable[Row], path: Path) -> Iterator[Row]:
    """The block's own rows. What follows may be a legend, a summary or another table, but no more of the data."""
    end: Row | None = None
    above: list[Row] = []
    is_another = False
    for row in rows:
        line, cells = row
        if line < block.line or (cells[0][:1] == "#" and is_comment(cells)):
            continue
        if end is None and (line == block.line or block.holds(cells)):
            yield row
            continue
        end = end or row
        if not block.fills(cells) and (is_text(cells[0]) or len(values_in(cells)) < 2):
            above = [*above[-2:], row]
            continue
        if above:
            titles, above = _titles(above), []
            # With as many columns as the data, it is more of the data, whatever it is called.
            is_another = _is_another_table(titles, block.titles) and not (
                block.fills(cells) and len(cells) == block.width
            )
        if not is_another:
            raise InputError(
                f"{path}, line {end[0]}: a second run starts here, or '{spelled(next(filter(None, end[1])))[:40]}' "
                "interrupts the data; keep one run in a file"
            )
