"""monitor."""

import time
from argparse import Namespace
from contextlib import suppress
from math import ceil, inf
from pathlib import Path
from typing import TextIO

import numpy as np

from h2loop.causes import describe, name_of
from h2loop.client import Board, Stream
from h2loop.commands.operate import apply_setpoint
from h2loop.console import live_line, say, warn
from h2loop.errors import BoardError, InputError
from h2loop.files.atomic import uninterrupted
from h2loop.records import PHASES, WATCHES, Columns
from h2loop.report.trace import TraceWriter
from h2loop.transport.ports import connect

USB_RECORDS_PER_S = 1000
UART_RECORDS_PER_S = 250  # an ESP32 at 115200 baud


def _line(block: Columns) -> str:
    now = {name: values[-1] for name, values in block.items()}
    state = f"TRIPPED {name_of(now['cause'])}" if now["cause"] else PHASES[now["phase"]]
    detector = f"FAULT {now['fault_estimate_a']:+.2f} A" if now["fault_detected"] else WATCHES[now["watch"]]
    return (
        f"{now['time_s']:8.1f} s  {now['measured_a']:6.2f} A of {now['setpoint_a']:5.2f}  "
        f"{now['supply_v']:5.1f} V  duty {now['duty']:.4f}  {state}, {detector}"
    )


def _log(board: Board, stream: Stream, file: TextIO, args: Namespace) -> None:
    trace, scales, first_tick, time_s = TraceWriter(file), board.scales, None, 0.0
    with live_line() as show:
        while time_s < (args.duration or inf):
            if (block := stream.read()) is None:
                continue
            first_tick = block["tick"][0] if first_tick is None else first_tick
            block["time_s"] = (block["tick"] - first_tick) * scales.period_s
            block["setpoint_a"] = np.full(len(block["tick"]), stream.status.target_q15 * scales.step_a)
            with uninterrupted():
                trace.add(block)
                file.flush()
            show(_line(block))
            time_s = block["time_s"][-1]
            if args.start and block["cause"][-1]:
                raise BoardError(f"{board.session.name}: tripped, {describe(int(block['cause'][-1]))}")


def monitor_command(args: Namespace) -> None:
    path = args.out or Path(time.strftime("monitor-%Y%m%d-%H%M%S.csv"))
    if path.exists():
        raise InputError(f"{path}: exists already; a log is never overwritten")
    with connect(args.port) as session:
        board = Board(session)
        rate = UART_RECORDS_PER_S if "esp32" in session.platform else USB_RECORDS_PER_S
        every = args.every or ceil(1 / (rate * board.scales.period_s) - 1e-6)
        apply_setpoint(board, args)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8", newline="") as file:
            say(f"Logging to {path}. Ctrl-C {'stops the stage' if args.start else 'leaves the stage as it is'}.")
            stream = Stream(board, every)
            try:
                with suppress(KeyboardInterrupt), board.running(args.start):
                    _log(board, stream, file, args)
            finally:
                if stream.lost:
                    warn(f"{stream.lost} samples came too fast to be logged; try --every {2 * every}")
