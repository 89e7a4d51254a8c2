"""Where the tick runs: in this process, or at the other end of a serial link."""

import struct
from collections.abc import Callable
from functools import cache
from typing import Any, Protocol

from h2board import messages
from h2board.log import RECORD_WORDS
from h2board.memory import BoardMemory
from h2board.sequence import arm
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


def armed_words(mem: BoardMemory) -> list[int]:
    """A copy for linked code to run on."""
    armed = BoardMemory(mem)
    arm(armed)
    return list(armed)


class InProcess:
    name = "CPython, in process"

    def __init__(self, mem: BoardMemory) -> None:
        self.records = bytearray()
        self._mem = armed_words(mem)  # a list is quicker than an array
        self._sample = linked("h2board.lockstep", "sample")

    def sample(self, current_count: int, supply_count: int, setpoint_q15: int) -> int:
        mem = self._mem
        at = self._sample(mem, setpoint_q15, current_count, supply_count, 0)
        self.records += _RECORD.pack(*mem[at : at + RECORD_WORDS])
        return mem[at + 5]


class OverSerial:
    def __init__(self, session: Session, mem: BoardMemory) -> None:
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
        return int.from_bytes(record[20:24], "little")
