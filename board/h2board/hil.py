"""A HIL session: the tick on a memory of its own, which no driver ever sees."""

from h2board.image import IMAGE_WORDS, is_sound, unpack_image
from h2board.log import RECORD_WORDS, copy_words, find_record
from h2board.memory import BoardMemory
from h2board.messages import BAD_ARGUMENT, NO_SESSION
from h2board.readings import ADC_MAX
from h2board.sequence import arm
from h2board.tick import tick


def u16_at(data: bytearray, at: int) -> int:
    return data[at] | data[at + 1] << 8


class HilSession:
    """Each method returns the length of its reply, or a reason for refusing, negated."""

    def __init__(self) -> None:
        self._mem = BoardMemory()
        self._loaded = 0
        self._begun = False

    def load(self, request: bytearray, length: int) -> int:
        count = (length - 4) // 4
        if count < 1 or length % 4 or u16_at(request, 2) != self._loaded or self._loaded + count > IMAGE_WORDS:
            return -BAD_ARGUMENT
        unpack_image(self._mem, self._loaded, request, 4, count)
        self._loaded += count
        return 2

    def begin(self) -> int:
        if self._begun or self._loaded != IMAGE_WORDS or not is_sound(self._mem):
            return -BAD_ARGUMENT
        self._begun = True
        arm(self._mem)
        return 2

    def sample(self, request: bytearray, length: int, reply: bytearray) -> int:
        mem = self._mem
        if not self._begun:
            return -NO_SESSION
        if length != 8 or u16_at(request, 2) | u16_at(request, 4) > ADC_MAX:
            return -BAD_ARGUMENT
        if u16_at(request, 6) > mem.limits.max_setpoint_q15:
            return -BAD_ARGUMENT
        # Not through lockstep.sample, which would put a second, inlined tick on the board.
        mem.stage.target_q15 = u16_at(request, 6)
        tick(mem, u16_at(request, 2), u16_at(request, 4))
        return copy_words(reply, 2, mem, find_record(mem, mem.log.ticks), RECORD_WORDS)
