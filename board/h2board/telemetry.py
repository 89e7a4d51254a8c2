"""Streams records from the log, in the main program. The tick never waits for it."""

import struct

from h2board.log import LOG_RECORDS, RECORD_WORDS, copy_brief, copy_words, find_record
from h2board.messages import BATCH_SPAN, BRIEF, CHUNK_WORDS, STREAM_LEASE_MS, TELEMETRY
from h2board.timing import WRAP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory

SAFE_AGE = LOG_RECORDS - 16  # an older record may be overwritten while it is copied


class Telemetry:
    def __init__(self, mem: "BoardMemory") -> None:
        self._mem = mem
        self._every = self._words = self._batch = self._next = self.renewed_ms = 0

    def request(self, every: int, words: int, batch: int) -> bool:
        """The first `words` words of one record in `every`, `batch` records to a frame."""
        size = 2 if words == BRIEF else words
        if every and not (1 <= size <= RECORD_WORDS and 1 <= batch * size <= CHUNK_WORDS):
            return False
        if (batch - 1) * every > BATCH_SPAN:
            return False
        self._every, self._words, self._batch = every, words, batch
        self._next = (self._mem.log.ticks + 1) & WRAP
        return True

    def fill(self, message: bytearray, now_ms: int) -> int:
        """Returns the length of the message that is due, or 0."""
        if (now_ms - self.renewed_ms) & WRAP > STREAM_LEASE_MS:
            self._every = 0
        age = (self._mem.log.ticks - self._next) & WRAP
        if not self._every or age > WRAP >> 1 or age < (self._batch - 1) * self._every:
            return 0
        if age > SAFE_AGE:  # the reader was slow; the tick numbers show it the gap
            self._next = (self._mem.log.ticks - (self._batch - 1) * self._every) & WRAP
        struct.pack_into("<BBI", message, 0, TELEMETRY, 0, self._next)
        end = 6
        for _ in range(self._batch):
            record = find_record(self._mem, self._next)
            if self._words == BRIEF:
                end = copy_brief(message, end, self._mem, record)
            else:
                end = copy_words(message, end, self._mem, record, self._words)
            self._next = (self._next + self._every) & WRAP
        return end
