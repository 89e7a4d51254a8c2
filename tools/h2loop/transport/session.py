"""Requests and replies in lock step, with retries."""

import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from h2board import messages
from h2board.image import IMAGE_VERSION
from h2loop.errors import BoardError
from h2loop.transport.frames import Deframer, frame_of

RETRY_S = 0.2
RETRY_MAX_S = 0.8
GIVE_UP_S = 3.0
GREETING_S = 5.0  # opening the port may reset the board

REFUSALS = {
    messages.NOT_GREETED: "the board has rebooted; its power stage is off",
    messages.NO_SESSION: "the board has lost the HIL session",
    messages.UNKNOWN_REQUEST: "the firmware is too old for this request; run `h2loop flash`",
    messages.BAD_ARGUMENT: "the board refused a value as out of range",
    messages.IS_RUNNING: "the board is running its power stage; run `h2loop stop` first",
    messages.IS_TRIPPED: "the board is tripped; see `h2loop status`, then run `h2loop clear`",
    messages.NOT_CONFIGURED: "the board has no usable bench settings; see `h2loop status`",
}


class Wire(Protocol):
    """The part of a pyserial port that is used. A read gives up after a short wait."""

    @property
    def in_waiting(self) -> int: ...

    def read(self, size: int = 1, /) -> bytes: ...

    def write(self, data: bytes, /) -> int | None: ...


class Session:
    def __init__(
        self, wire: Wire, name: str, clock_s: Callable[[], float] = time.monotonic, greeting_s: float = GREETING_S
    ) -> None:
        self.name = name
        self.clock_s = clock_s
        self.telemetry: deque[bytes] = deque()
        self.retries = 0
        self._wire = wire
        self._deframer = Deframer()
        self._sequence = 0
        self._retry_s = RETRY_S
        greeting = self.request(messages.HELLO, bytes([messages.PROTOCOL_VERSION]), greeting_s)
        self.version = greeting[0]  # an older firmware must still be watched and stopped
        if tuple(greeting[:2]) not in ((1, 1), (messages.PROTOCOL_VERSION, IMAGE_VERSION)):
            raise BoardError(f"{name}: the firmware is of another version than this h2loop; run `h2loop flash`")
        self.platform = greeting[2:].decode(errors="replace")
        self.telemetry.clear()

    def request(self, kind: int, payload: bytes = b"", give_up_s: float = GIVE_UP_S) -> bytes:
        """Returns the reply's payload. A repeat keeps its number, so the board acts only once."""
        self._sequence = sequence = (self._sequence + 1) & 255
        frame = frame_of(bytes((kind, sequence)) + payload)
        started_s = sent_s = self.clock_s()
        self._write(frame)
        while True:
            for message in self.receive():
                if message[1] == sequence and message[0] == kind | messages.REPLY:
                    self._retry_s = max(0.9 * self._retry_s, RETRY_S, min(2 * (self.clock_s() - sent_s), RETRY_MAX_S))
                    return message[2:]
                if message[1] == sequence and message[0] == messages.REFUSED and kind != messages.HELLO:
                    raise BoardError(f"{self.name}: {REFUSALS.get(message[2], 'the board refused a request')}")
            now_s = self.clock_s()
            if now_s - started_s > give_up_s:
                raise BoardError(f"{self.name}: {self._silence(kind)}")
            if now_s - sent_s > self._retry_s:
                sent_s = now_s
                self._retry_s = min(2 * self._retry_s, RETRY_MAX_S)  # repeats must not bury a board that is only slow
                self.retries += 1
                self._write(frame)

    def receive(self) -> list[bytes]:
        """Waits briefly for input. Queues the telemetry in it, and returns the other messages."""
        try:
            data = self._wire.read(1)
            data += self._wire.read(self._wire.in_waiting)
        except OSError as error:
            raise self._unplugged(error) from None
        received = self._deframer.feed(data)
        self.telemetry.extend(message[2:] for message in received if message[0] == messages.TELEMETRY)
        return [message for message in received if message[0] != messages.TELEMETRY]

    def _write(self, frame: bytes) -> None:
        try:
            self._wire.write(frame)
        except OSError as error:
            raise self._unplugged(error) from None

    def _unplugged(self, error: OSError) -> BoardError:
        return BoardError(f"{self.name}: the board was unplugged, was reset or takes no data ({error})")

    def _silence(self, kind: int) -> str:
        if kind != messages.HELLO:
            return f"the board stopped answering (no reply in {GIVE_UP_S:g} s)"
        return (
            "no answer from h2loop firmware; check the port, reset the board (mpremote leaves it at the prompt), "
            "or run `h2loop flash`"
        )
