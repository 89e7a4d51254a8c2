"""Offers an emulated Pico's USB serial on a pty, for mpremote and pyserial. Not for Windows."""

import os
import select
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from h2loop.emulated_pico.pico import Pico
from h2loop.errors import InputError

SLICE_S = 0.001
UNREAD_MAX = 65536


@contextmanager
def pty_port(link: Path | None) -> Iterator[tuple[int, str]]:
    """Yields the board's end, and the name under which a host opens the other."""
    if link is not None and link.is_symlink() and not link.exists():
        link.unlink()  # left by a server that was killed
    if link is not None and link.exists():
        raise InputError(f"{link}: exists already")
    board_end, host_end = os.openpty()
    try:
        tty.setraw(host_end)
        os.set_blocking(board_end, False)
        if link is not None:
            link.symlink_to(os.ttyname(host_end))
        yield board_end, str(link or os.ttyname(host_end))
    finally:
        if link is not None and link.is_symlink():
            link.unlink()
        os.close(board_end)
        os.close(host_end)


def bridge(pico: Pico, port: int, tend: Callable[[], None]) -> None:
    """Until Ctrl-C. Emulated time may fall behind the host's, but not run ahead: its timeouts would be unfair."""
    ahead_s = 0.0
    while True:
        if select.select([port], [], [], ahead_s)[0]:
            pico.write(os.read(port, 4096))
        tend()
        offset_s = pico.clock_s() - time.monotonic()
        pico.run(SLICE_S, until_input=True)
        ahead_s = max(pico.clock_s() - time.monotonic() - offset_s, 0)
        del pico.inbox[:-UNREAD_MAX]
        if pico.inbox:
            with suppress(BlockingIOError):
                del pico.inbox[: os.write(port, pico.inbox)]
