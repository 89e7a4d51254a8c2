"""A board that runs a bench, as the host sees it."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from h2board import messages
from h2board.causes import TIMER_STOPPED
from h2board.log import LOG_RECORDS, RECORD_1_WORDS, RECORD_WORDS
from h2board.memory import BoardMemory
from h2board.timing import WRAP
from h2loop.causes import describe, is_trip
from h2loop.errors import BoardError, InputError
from h2loop.files.atomic import uninterrupted
from h2loop.image.loop import Scales, memory_of
from h2loop.records import Columns, decode_records, from_brief, state_name, whole
from h2loop.transport.session import Session

KEEP_ALIVE_S = 0.15  # well within the shortest host_timeout_s


@dataclass(frozen=True)
class Status:
    cause: int
    phase: int
    target_q15: int
    ticks: int
    missed: int
    record: bytes

    @property
    def state(self) -> str:
        return state_name(self.phase, self.cause)

    @property
    def is_configured(self) -> bool:
        return self.cause == 0 or is_trip(self.cause)


class Board:
    def __init__(self, session: Session) -> None:
        self.session = session

    def status(self) -> Status:
        reply = self.session.request(messages.STATUS)
        cause, phase, target_q15, ticks, missed = struct.unpack_from("<BBHII", reply)
        return Status(cause, phase, target_q15, ticks, missed, whole(reply[12:]))

    @cached_property
    def memory(self) -> BoardMemory:
        """The settings that the board runs on."""
        status = self.status()
        if not status.is_configured:
            raise BoardError(f"{self.session.name}: {describe(status.cause)}")
        image = b""
        while len(image) % (4 * messages.CHUNK_WORDS) == 0:
            if not (chunk := self.session.request(messages.DESCRIBE, struct.pack("<H", len(image) // 4))):
                break
            image += chunk
        return memory_of(image)

    @cached_property
    def scales(self) -> Scales:
        return Scales.of(self.memory)

    def start(self) -> None:
        self.session.request(messages.START)

    def stop(self) -> None:
        self.session.request(messages.STOP)

    @contextmanager
    def running(self, wanted: bool = True) -> Iterator[None]:
        """Starts the stage, and stops it however the block ends."""
        try:
            if wanted:
                self.start()
            yield
        finally:
            try:
                if wanted:
                    with uninterrupted():
                        self.stop()
            except BoardError as error:
                error.add_note("THE STAGE MAY STILL BE RUNNING: run `h2loop stop`, or cut its power")
                raise

    def survey(self) -> None:
        """The next run is for commissioning: no detector, and a gain probe now and then."""
        if self.session.version > 1:
            self.session.request(messages.SURVEY)

    def clear(self) -> None:
        self.session.request(messages.CLEAR)

    def set_current(self, current_a: float) -> None:
        scales = self.scales
        if not 0 <= current_a <= scales.max_setpoint_a + scales.step_a:
            raise InputError(f"{current_a:g} A: must be from 0 to {scales.max_setpoint_a:.4g} (limits.max_setpoint_a)")
        target_q15 = min(round(current_a / scales.step_a), self.memory.limits.max_setpoint_q15)
        self.session.request(messages.SET, struct.pack("<H", target_q15))

    def history(self) -> Columns:
        """The samples up to a trip, which is at time 0."""
        if self.status().state != "tripped":
            raise InputError("--history: the board is not tripped, so it has kept no samples; use `h2loop monitor`")
        ages = range(LOG_RECORDS - 1, -1, -1)
        records = [self.session.request(messages.HISTORY, struct.pack("<H", age))[4:] for age in ages]
        return decode_records(b"".join(map(whole, records)), self.scales) | {
            "time_s": -np.array(ages) * self.scales.period_s
        }


class Stream:
    """Telemetry: the first `words` words of one record in `every`. Reading it keeps the board's leases alive."""

    def __init__(self, board: Board, every: int, words: int = RECORD_WORDS) -> None:
        self.lost = 0
        self.status = board.status()
        if board.session.version == 1:
            words = 2 if words == messages.BRIEF else min(words, RECORD_1_WORDS)
        self._board, self._scales, self._every, self._words = board, board.scales, every, words
        self._size = 8 if words == messages.BRIEF else 4 * words  # of a record, in bytes
        self._last_tick: int | None = None
        self._ask()

    def _ask(self) -> None:
        batch = min(4 * messages.CHUNK_WORDS // self._size, messages.BATCH_SPAN // self._every + 1)
        self._board.session.request(messages.STREAM, struct.pack("<HBB", self._every, self._words, batch))
        self._asked_s = self._board.session.clock_s()
        self._quiet_ticks = 0

    def _keep_alive(self) -> None:
        before, self.status = self.status, self._board.status()
        self._asked_s = self._board.session.clock_s()
        if self.status.cause == TIMER_STOPPED:
            raise BoardError(f"{self._board.session.name}: tripped, {describe(TIMER_STOPPED)}")
        self._quiet_ticks += (self.status.ticks - before.ticks) & WRAP
        # This program was held up for so long that the board gave up streaming.
        if self._quiet_ticks > self._every + messages.STREAM_LEASE_MS / 2000 / self._scales.period_s:
            self._ask()

    def read(self) -> Columns | None:
        """What has arrived after a short wait. Its `tick` is the board's own count, but does not wrap."""
        session = self._board.session
        if session.clock_s() - self._asked_s > KEEP_ALIVE_S:
            self._keep_alive()
        if not session.telemetry:
            session.receive()
        size, ticks, records = self._size, [], []
        while session.telemetry:
            frame, self._quiet_ticks = session.telemetry.popleft(), 0
            for number, at in enumerate(range(4, len(frame), size)):
                ticks.append(self._unwrapped(int.from_bytes(frame[:4], "little") + number * self._every))
                records.append((from_brief if self._words == messages.BRIEF else whole)(frame[at : at + size]))
        return decode_records(b"".join(records), self._scales) | {"tick": np.array(ticks)} if ticks else None

    def _unwrapped(self, tick: int) -> int:
        if self._last_tick is not None:
            advance = (tick - self._last_tick) & WRAP
            self.lost += max(advance // self._every - 1, 0)
            tick = self._last_tick + advance
        self._last_tick = tick
        return tick
