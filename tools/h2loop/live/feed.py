"""Hands samples to the window's process, and drops them from the plot alone if that does not keep up."""

import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

import numpy as np

from h2loop.console import warn
from h2loop.records import Columns

# A sample is a row of these, as float64. One that a board lacks is NaN.
FED = (
    "time_s",
    "setpoint_a",
    "measured_a",
    "residual_a",
    "threshold_a",
    "supply_v",
    "stack_v",
    "diagnosis",
    "phase",
    "watch",
    "source_limited",
)
WINDOW_PROGRAM = ("-m", "h2loop.live.window")
WAITING_BLOCKS = 5000  # enough for the window to open


def rows_of(block: Columns) -> bytes:
    absent = np.full(len(block["time_s"]), np.nan)
    return np.column_stack([block.get(name, absent) for name in FED]).astype(float).tobytes()


def _pass_on(waiting: "queue.Queue[bytes]", pipe: IO[bytes]) -> None:
    with suppress(OSError), pipe:  # the window was closed
        while data := waiting.get():
            pipe.write(data)
            pipe.flush()


@contextmanager
def live_plot(title: str) -> Iterator[Callable[[Columns], None]]:
    """Yields a function that takes a block and never waits. The window closes with the run."""
    command = [sys.executable, *WINDOW_PROGRAM, title]
    try:  # in a session of its own, so that a Ctrl-C at the terminal reaches only the run
        window = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True)
    except OSError as error:
        warn(f"the plot did not start ({error}); the run goes on without it")
        yield lambda block: None
        return
    waiting: queue.Queue[bytes] = queue.Queue(WAITING_BLOCKS)
    threading.Thread(target=_pass_on, args=(waiting, window.stdin), daemon=True).start()

    def draw(block: Columns) -> None:
        with suppress(queue.Full):
            waiting.put_nowait(rows_of(block))

    try:
        yield draw
    finally:
        window.kill()
        window.wait()
        with suppress(queue.Full):
            waiting.put_nowait(b"")
