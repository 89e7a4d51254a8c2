"""Finding and opening a board's serial port."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport
from serial.tools import list_ports

from h2loop.errors import BoardError
from h2loop.transport.session import GREETING_S, Session

# Raspberry Pi, MicroPython, Espressif, and the bridges on ESP32 boards: Silicon Labs, WCH, FTDI.
USB_VENDORS = (0x2E8A, 0xF055, 0x303A, 0x10C4, 0x1A86, 0x0403)
READ_WAIT_S = 0.02
WRITE_WAIT_S = 2.0


def find_port(port: str) -> str:
    """`auto` never guesses between two boards."""
    if port != "auto":
        return port
    found = sorted(candidate.device for candidate in list_ports.comports() if candidate.vid in USB_VENDORS)
    if not found:
        raise BoardError("no board found on USB; plug one in, or give --port")
    if len(found) > 1:
        raise BoardError(f"more than one board found; give --port with one of {', '.join(found)}")
    return found[0]


@contextmanager
def open_transport(device: str, read_wait_s: float) -> Iterator[Any]:
    """mpremote's way of opening and closing a port is the one that does not reset an ESP32."""
    try:
        transport = SerialTransport(device, timeout=read_wait_s)
    except (TransportError, OSError, ValueError):
        raise BoardError(f"{device}: cannot open it; is it plugged in, free, and yours to use?") from None
    transport.serial.write_timeout = WRITE_WAIT_S
    try:
        yield transport
    finally:
        with suppress(OSError):
            transport.close()
        transport.serial.close()


@contextmanager
def connect(port: str, name: str | None = None, greeting_s: float = GREETING_S) -> Iterator[Session]:
    device = find_port(port)
    with open_transport(device, READ_WAIT_S) as transport:
        yield Session(transport.serial, name or device, greeting_s=greeting_s)
