"""Rule 1: less current needs one witness, and more current needs two.

The diagnosis may take off the reading only what the guard has seen itself: the reading with the gates off,
and a jump that no current through the inductor could have made.
"""

from controller.native import clamp, larger, magnitude, smaller, viper, within
from controller.record import Record, word
from controller.scales import COMMAND_MAX_Q16, CURRENT_MAX_Q15
from h2board.guard.echo import amperes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory

WHOLE_Q12 = 4096
SLACK_SHIFT = 8  # the floor lies 0.4 % of the rating low, so that rounding and noise never touch a right belief
FLAT_BEATS = 3  # from the beat that shows a jump, until it is known to have stayed flat
UNUSED_BEATS = 1023  # two rounds of self-tests; a jump that the diagnosis has not used for so long is forgotten
SPAN_Q15 = 1 << 16  # of any difference of two readings


class Floor(Record):
    zero_q15 = word(0, CURRENT_MAX_Q15)  # the reading with the gates off
    offset_q15 = word(0, SPAN_Q15)  # what a jump since then may have added to that,
    ratio_q12 = word(0, WHOLE_Q12)  # or else the share of the reading that is true
    jump_reading_q15 = word(-CURRENT_MAX_Q15, CURRENT_MAX_Q15)  # after the last jump,
    jump_current_q15 = word(-CURRENT_MAX_Q15, CURRENT_MAX_Q15)  # and the least that flowed then
    unused = word(0, UNUSED_BEATS)
    age = word(0, FLAT_BEATS)  # of the rise that is being watched; 0 for none
    expected_q15 = word(-SPAN_Q15, SPAN_Q15)  # where the reading would be without it,
    drive_q16 = word(0, COMMAND_MAX_Q16)  # the drive before it,
    real_q15 = word(0, SPAN_Q15)  # how much of it may be real current,
    size_q15 = word(-2 * SPAN_Q15, 2 * SPAN_Q15)  # and its size once through the sensor's filter
    pulse_q16 = word(0, 1 << 14)  # of the latest dips, whose end is a real rise of the current
    lift_q15 = word(-SPAN_Q15, SPAN_Q15)  # the floor less the belief, over four beats


@viper
def least_current_of(mem: "BoardMemory", reading_q15: int) -> int:
    span_q15 = reading_q15 - mem.floor.zero_q15
    return smaller(span_q15 - mem.floor.offset_q15, (span_q15 * mem.floor.ratio_q12) >> 12)


@viper
def set_zero(mem: "BoardMemory", zero_q15: int) -> None:
    """From the reading with the gates off. What that leaves of the last jump is a ratio."""
    mem.floor.zero_q15 = larger(zero_q15, 0)
    mem.floor.offset_q15 = 0
    mem.floor.ratio_q12 = WHOLE_Q12
    span_q15 = mem.floor.jump_reading_q15 - mem.floor.zero_q15
    if span_q15 > mem.floor.jump_current_q15 and mem.floor.jump_current_q15 > 0:
        mem.floor.ratio_q12 = (mem.floor.jump_current_q15 << 12) // span_q15


@viper
def forget_jump(mem: "BoardMemory") -> None:
    mem.floor.jump_current_q15 = 0
    mem.floor.offset_q15 = 0
    mem.floor.ratio_q12 = WHOLE_Q12


@viper
def allow_jump(mem: "BoardMemory", reading_q15: int, size_q15: int) -> None:
    """Until the gates have been off, it may be one of the offset or one of the gain."""
    current_q15 = within(least_current_of(mem, within(reading_q15 - size_q15, CURRENT_MAX_Q15)), CURRENT_MAX_Q15)
    mem.floor.jump_reading_q15 = reading_q15
    mem.floor.jump_current_q15 = current_q15
    mem.floor.unused = 0
    set_zero(mem, mem.floor.zero_q15)
    mem.floor.offset_q15 = clamp(reading_q15 - mem.floor.zero_q15 - current_q15, 0, SPAN_Q15)


@viper
def unrest(mem: "BoardMemory", ramp_q15: int) -> int:
    """How far the current may have risen in the last two beats: it was rising already, or the drive was moving."""
    most_q16 = larger(larger(mem.beat.drives_q16[1], mem.beat.drives_q16[2]), mem.beat.drives_q16[3])
    least_q16 = smaller(smaller(mem.beat.drives_q16[1], mem.beat.drives_q16[2]), mem.beat.drives_q16[3])
    rising_q15 = larger(mem.beat.readings_q15[2] - mem.beat.readings_q15[4] - (ramp_q15 << 1), 0)
    if mem.beat.readings_q15[2] < mem.ceiling.ripple_q15:  # a current leaps as it leaves the dead time's band
        rising_q15 += mem.ceiling.ripple_q15 << 1
    spread_q16 = most_q16 - smaller(least_q16, mem.beat.drives_q16[4])
    return rising_q15 + (amperes(mem, spread_q16 + mem.floor.pulse_q16) << 1)


@viper
def watch_jump(mem: "BoardMemory", ramp_q15: int, unsure_q15: int) -> None:
    """A current goes on rising while a voltage drives it. A reading that has jumped stays flat."""
    age = mem.floor.age
    mem.floor.pulse_q16 = larger(magnitude(mem.echo.pulse_q16), (mem.floor.pulse_q16 * 3) >> 2)
    lag_q15 = larger(0 - ramp_q15, 0)  # the current need not follow a falling reference at once
    if age == 0:
        mem.floor.expected_q15 = mem.beat.readings_q15[2] + ramp_q15
        mem.floor.drive_q16 = mem.beat.drives_q16[2]
    pushed_q15 = amperes(mem, mem.beat.drives_q16[1] - mem.floor.drive_q16)
    mem.floor.expected_q15 = within(mem.floor.expected_q15 + ramp_q15 + pushed_q15, SPAN_Q15)
    size_q15 = mem.beat.readings_q15[0] - mem.floor.expected_q15
    beyond_q15 = size_q15 - mem.detection.min_fault_q15 - unsure_q15
    mem.floor.age = 0
    # A jump is complete after two beats. A choke that has lost half of its inductance doubles the drive's share.
    if beyond_q15 > 0 and age < 2:
        real_q15 = mem.floor.real_q15
        if age == 0:
            real_q15 = unrest(mem, ramp_q15) + lag_q15
        mem.floor.real_q15 = smaller(real_q15 + larger(pushed_q15, 0) + lag_q15, SPAN_Q15)
    if beyond_q15 > mem.floor.real_q15:
        if age == 1:  # a drive that fell may not have acted yet, so the reading itself must have risen that far
            risen_q15 = larger(mem.beat.readings_q15[0], mem.beat.readings_q15[1]) - mem.beat.readings_q15[3]
            mem.floor.size_q15 = smaller(size_q15, risen_q15 + (lag_q15 << 1))
        if age < FLAT_BEATS:
            mem.floor.age = age + 1
        elif magnitude(size_q15 - mem.floor.size_q15) < (size_q15 >> 2) + unsure_q15:
            allow_jump(mem, mem.beat.readings_q15[0], size_q15 + (size_q15 >> 3) + unsure_q15)


@viper
def follow_belief(mem: "BoardMemory", current_q15: int) -> None:
    """The floor acts on means, so that noise cannot bias it. It waits while a rise is being watched."""
    reading_q15 = mem.beat.readings_q15[0]
    slack_q15 = mem.limits.max_setpoint_q15 >> SLACK_SHIFT
    if mem.floor.age == 0:
        short_q15 = clamp(least_current_of(mem, reading_q15) - slack_q15 - current_q15, 0 - slack_q15, SPAN_Q15)
        mem.floor.lift_q15 += (short_q15 * (1 - mem.echo.dead) - mem.floor.lift_q15) >> 2
    if current_q15 < reading_q15 - mem.floor.zero_q15 - mem.detection.min_fault_q15:
        mem.floor.unused = 0
    elif mem.floor.unused < UNUSED_BEATS:
        mem.floor.unused += 1
    elif mem.floor.jump_current_q15 | mem.floor.offset_q15:
        forget_jump(mem)


@viper
def stop_watching(mem: "BoardMemory") -> None:
    mem.floor.age = 0


@viper
def at_least_floor(mem: "BoardMemory", current_q15: int) -> int:
    return smaller(current_q15 + larger(mem.floor.lift_q15, 0), CURRENT_MAX_Q15)
