"""The commissioning staircase on a real bench: the board regulates, and the host sends setpoints."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from h2board.stage import REGULATING
from h2loop.client import Board, Stream
from h2loop.commissioning.calibrate import Commissioned, check_range, learn
from h2loop.commissioning.staircase import Staircase, staircase
from h2loop.errors import BoardError
from h2loop.files.sections import RangeSection
from h2loop.records import Columns, joined

WORDS = 2  # the readings, the duty and the flags: few enough for an ESP32's UART


def _run(board: Board, stairs: Staircase, advance: Callable[[float], None]) -> Columns:
    period_s, sent_a = board.scales.period_s, float(stairs.setpoint.values[0])
    board.set_current(sent_a)
    stream, blocks, samples = Stream(board, 1, WORDS), [], 0
    with board.running():
        while samples * period_s < stairs.duration_s:
            if (block := stream.read()) is None:
                continue
            if stream.lost:
                raise BoardError(f"{board.session.name}: the link lost samples; commission at a longer sample period")
            count = len(block["tick"])
            block["time_s"] = (samples + np.arange(count)) * period_s
            # The record's own reference was left out. In a soft start it is below any calibrated range.
            block["reference_a"] = np.where(block["phase"] == REGULATING, sent_a, 0)
            blocks.append(block)
            samples += count
            advance(count * period_s)
            if block["cause"][-1]:
                break
            if (setpoint_a := float(stairs.setpoint.held(block["time_s"])[-1])) != sent_a:
                board.set_current(setpoint_a)
                sent_a = setpoint_a
    return joined(blocks)


def commission_bench(
    board: Board, covering: RangeSection, path: Path, duration_s: float, advance: Callable[[float], None]
) -> Commissioned:
    """The board's own trips stay in force, and its setpoint is put back afterwards."""
    scales, before = board.scales, board.status()
    if before.state != "idle":
        raise BoardError(f"{board.session.name}: the board is {before.state}; run `h2loop stop` and `h2loop clear`")
    check_range(covering, scales, board.memory.starting.current_q15 * scales.step_a, path)
    stairs = staircase(covering, duration_s)
    try:
        run = _run(board, stairs, advance)
    finally:
        with suppress(BoardError):  # it must not hide why the run ended
            board.set_current(before.target_q15 * scales.step_a)
    return learn(run, stairs, covering, scales, f"the bench on {board.session.name}")
