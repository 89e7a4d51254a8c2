"""One wrong sample must not throw the current. A real change is still there in the next, and then counts in full."""

from controller.native import clamp, larger, magnitude, smaller, viper
from controller.record import Record, word, words
from controller.scales import CURRENT_MAX_Q15, SUPPLY_MAX_Q15

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory

SUPPLY_FALL_SHIFT = 6  # the supply may fall by 1/64 in a sample unconfirmed, which raises the drive by as much
CURRENT_STEP_SHIFT = 3  # the law answers about 60 % of a step of its input, so an eighth moves the current under 10 %


class Outliers(Record):
    supplies_q15 = words(2, 0, SUPPLY_MAX_Q15)  # the last two readings
    reading_q15 = word(-CURRENT_MAX_Q15, CURRENT_MAX_Q15)  # the last of the current,
    current_q15 = word(-CURRENT_MAX_Q15, CURRENT_MAX_Q15)  # and what the law was given then
    stepped = word(0, 1)  # the last reading was a step


@viper
def confirmed_supply(mem: "BoardMemory", supply_q15: int, reading_q15: int) -> int:
    """A lower supply means more duty, so a sudden fall needs a second witness: the current, or the next sample."""
    last_q15 = mem.outliers.supplies_q15[0]
    before_q15 = mem.outliers.supplies_q15[1]
    mem.outliers.supplies_q15[0] = supply_q15
    mem.outliers.supplies_q15[1] = last_q15
    if reading_q15 < mem.outliers.reading_q15 - mem.detection.min_fault_q15:
        return supply_q15
    least_q15 = smaller(before_q15, last_q15 + last_q15 - before_q15)  # a fall that has begun may go on
    return larger(supply_q15, least_q15 - (last_q15 >> SUPPLY_FALL_SHIFT))


@viper
def confirmed_current(mem: "BoardMemory", reading_q15: int, current_q15: int) -> int:
    """The first sample of a step away from the reference counts only in part."""
    reference_q15 = mem.law.reference_q15
    step_q15 = reference_q15 >> CURRENT_STEP_SHIFT
    is_step = magnitude(reading_q15 - mem.outliers.reading_q15) > step_q15 and mem.outliers.stepped == 0
    if is_step:
        last_q15 = mem.outliers.current_q15
        current_q15 = clamp(
            current_q15, smaller(last_q15, reference_q15) - step_q15, larger(last_q15, reference_q15) + step_q15
        )
    mem.outliers.stepped = 1 if is_step else 0
    mem.outliers.reading_q15 = reading_q15
    mem.outliers.current_q15 = current_q15
    return current_q15
