"""Where the tick runs: in this process, or at the other end of a serial link."""

import struct
from collections.abc import Callable
from functools import cache
from typing import Any, Protocol

from controller.native import Words
from h2board import messages
from h2board.log import find_record
from h2board.sequence import arm
from h2board.slots import RECORD_WORDS, TARGET_Q15, TICKS
from h2loop.build.linker import link
from h2loop.image.loop import image_of
from h2loop.transport.session import Session

LOAD_WORDS = 8  # short frames, so that even an emulated board answers before they are repeated
_RECORD = struct.Struct(f"<{RECORD_WORDS}i")


class Target(Protocol):
    name: str
    records: bytearray  # one for each sample; the caller empties it

    def sample(self, current_count: int, supply_count: int, setpoint_q15: int) -> int:
        """Runs one tick, and returns what it does."""


@cache
def linked(module: str, name: str) -> Callable[..., int]:
    """A function with its callees inlined, as a board gets it. On CPython that is twice as fast."""
    namespace: dict[str, Any] = {}
    exec(compile(link([module], [name], "plain"), f"<{module}, linked>", "exec"), namespace)
    function: Callable[..., int] = namespace[name]
    return function


class InProcess:
    name = "CPython, in process"

    def __init__(self, mem: Words) -> None:
        self.records = bytearray()
        self._mem = list(mem)  # a list is quicker than an array
        self._tick = linked("h2board.tick", "tick")
        arm(self._mem)

    def sample(self, current_count: int, supply_count: int, setpoint_q15: int) -> int:
        mem = self._mem
        mem[TARGET_Q15] = setpoint_q15
        outputs = self._tick(mem, current_count, supply_count)
        at = find_record(mem, mem[TICKS])
        self.records += _RECORD.pack(*mem[at : at + RECORD_WORDS])
        return outputs


class OverSerial:
    def __init__(self, session: Session, mem: Words) -> None:
        self.name = f"{session.name} ({' '.join(session.platform.split()[:2])})"
        self.records = bytearray()
        self._session = session
        image = image_of(mem)
        for word in range(0, len(image) // 4, LOAD_WORDS):
            chunk = image[4 * word : 4 * (word + LOAD_WORDS)]
            session.request(messages.LOAD, struct.pack("<H", word) + chunk)
        session.request(messages.BEGIN)

    def sample(self, current_count: int, supply_count: int, setpoint_q15: int) -> int:
        record = self._session.request(messages.SAMPLE, struct.pack("<3H", current_count, supply_count, setpoint_q15))
        self.records += record
        return int.from_bytes(record[-4:], "little")
