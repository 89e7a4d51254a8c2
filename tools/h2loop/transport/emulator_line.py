"""Lets `flash` tell `serve` which bench file it stores. The board's settings do not describe the plant."""

import logging
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from h2loop.transport.channel import GONE, LONGEST_MESSAGE, answering, call

PATIENCE_S = 20.0  # it reads the file, and any curve that the file names

logger = logging.getLogger(__name__)


def _address(device: str) -> str:
    return f"{os.path.realpath(device)} emulator"


def tell_emulator(device: str, bench_file: Path | None) -> str:
    """Returns what the emulator did about it, which is nothing if the board is real."""
    if os.name != "posix" or (line := call(_address(device))) is None:
        return ""
    with suppress(*GONE), line:
        line.send_bytes(os.fsencode(bench_file.absolute()) if bench_file else b"")
        if line.poll(PATIENCE_S):
            return line.recv_bytes(LONGEST_MESSAGE).decode(errors="replace")
    return "did not answer, so its plant may not be this bench's"


def hearing_of_flashes(device: str, on_flash: Callable[[Path | None], str]) -> AbstractContextManager[None]:
    """`on_flash` runs in another thread. It is given None for settings that came from no bench file."""

    def answer(request: bytes) -> bytes:
        return on_flash(Path(os.fsdecode(request)) if request else None).encode(errors="replace")[:LONGEST_MESSAGE]

    def warn(error: OSError) -> None:
        logger.warning("Warning: the emulated plant will not follow `h2loop flash` (%s)", error)

    return answering(_address(device), answer, warn)
