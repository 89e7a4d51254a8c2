"""Switching the stage off, by whichever way is open. It imports little, because a user is waiting."""

import os
import time
from contextlib import suppress
from typing import Any

import serial

from h2board import messages
from h2loop.errors import BoardError
from h2loop.transport.channel import call
from h2loop.transport.frames import Deframer, frame_of
from h2loop.transport.ports import READ_WAIT_S, open_transport, patiently
from h2loop.transport.relay import PATIENCE_S, HolderGone, HolderSilent, ask
from h2loop.transport.session import GREETING_S, NO_FIRMWARE, RETRY_S

HOLDER_S = 0.5  # a stop waits no longer for the port's holder


def _stop_on(port: Any, give_up_s: float) -> bool:
    """A stop needs no hello, so this works whatever the firmware's version. Returns whether the board confirmed it."""
    request = bytes([messages.STOP, os.urandom(1)[0]])
    deframer, end_s, due_s = Deframer(), time.monotonic() + give_up_s, 0.0
    with suppress(OSError):
        while time.monotonic() < end_s:
            if time.monotonic() > due_s:
                port.write(frame_of(request))
                due_s = time.monotonic() + RETRY_S
            if bytes([messages.STOP | messages.REPLY, request[1]]) in deframer.feed(port.read(port.in_waiting or 1)):
                return True
    return False


def _stop_once(device: str) -> str:
    if (line := call(device)) is None:
        with open_transport(device, READ_WAIT_S) as transport:
            if not _stop_on(transport.serial, GREETING_S):
                raise BoardError(f"{device}: {NO_FIRMWARE}")
        return ""
    try:
        with line:
            return ask(line, device, messages.STOP, patience_s=HOLDER_S if os.name == "posix" else PATIENCE_S).decode()
    except HolderSilent:
        # Suspended, or stuck. On POSIX its lock only advises, so the stop can go past it.
        if os.name == "posix":
            with suppress(OSError), serial.Serial(device, 115200, timeout=READ_WAIT_S, write_timeout=1) as port:
                if _stop_on(port, HOLDER_S):
                    return "the program that holds the port did not answer"
        if line := call(device):
            with line:
                return ask(line, device, messages.STOP).decode()
        raise HolderGone(f"{device}: the program that held it has ended; try again") from None


def switch_off(device: str) -> str:
    """Stops the stage, whichever h2loop program holds the port. Returns why nothing more can be asked, if so."""
    return patiently(device, lambda: _stop_once(device))
