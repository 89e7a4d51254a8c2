"""A current sensor that sticks keeps only the ADC's own noise.

The loop then walks the current away, which looks like drift.
"""

from controller.correction import SILENT, lose_sensor
from controller.credit import lower_reference
from controller.drift import in_amperes, sudden_drift
from controller.fault import raise_alarm
from controller.native import larger, magnitude, viper
from controller.observer import ROUGHLY
from controller.verdict import is_supply_in_doubt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from controller.memory import Memory

LAST_NUDGE_Q15 = 1  # the loop has walked far enough, and the reading has one more turn to follow


@viper
def is_quiet(mem: "Memory") -> bool:
    return mem.jump.flicker_q23 << 3 < mem.flicker.usual_q23 * 5


@viper
def walk(mem: "Memory") -> int:
    """How far the loop has taken the true current down since the reading last flickered, if that is stuck."""
    pull_q23 = mem.observer.lacking_q23
    level_q15 = mem.flicker.level_q15
    if mem.sight.by == ROUGHLY:  # whose resistance is guessed low
        pull_q23 = (mem.flicker.command_q16 - mem.law.command_q16) * (mem.sight.gain_q8 >> 2)
        level_q15 = 0
    return in_amperes(mem, pull_q23) - level_q15


@viper
def find_stuck(mem: "Memory") -> None:
    """A walk upwards may have begun before the reading was seen to be quiet. The higher level gives less current."""
    lower_reference(mem, larger(walk(mem), 0) >> 1)  # the loop would overshoot in making it good
    lose_sensor(mem, SILENT, larger(mem.flicker.level_q15, mem.drift.recent_q29 >> 14))
    raise_alarm(mem)


@viper
def nudge(mem: "Memory", by_q15: int) -> None:
    mem.law.back_off_q15 = larger(mem.law.back_off_q15 + by_q15 - mem.flicker.nudge_q15, 0)
    mem.flicker.nudge_q15 = by_q15


@viper
def begin_nudge(mem: "Memory") -> None:
    has_room = mem.law.reference_q15 > mem.detection.min_fault_q15 << 2
    if has_room and not is_supply_in_doubt(mem):
        nudge(mem, mem.detection.min_fault_q15 << 1)
        mem.flicker.nudged_q15 = mem.jump.last_reading_q15
        mem.flicker.nudged_walk_q15 = walk(mem)


@viper
def is_walking(mem: "Memory") -> bool:
    """Where most of the noise is the ADC's, a reading that sticks is only a little quieter."""
    return (
        mem.flicker.lately_q23 << 4 < mem.flicker.usual_q23 * 13
        and magnitude(sudden_drift(mem)) > mem.detection.min_fault_q15 >> 1
        and mem.sight.by != ROUGHLY
        and (mem.credit.vouched & mem.detection.self_test) == 1
        and mem.credit.moving | mem.law.back_off_q15 | mem.fault.wanted == 0
    )


@viper
def weigh_quiet(mem: "Memory") -> None:
    """A wide code of the ADC is quiet too, but there the reading follows a small step down."""
    threshold_q15 = mem.detection.min_fault_q15
    walk_q15 = walk(mem)
    if mem.flicker.nudge_q15:
        if magnitude(mem.jump.last_reading_q15 - mem.flicker.nudged_q15) > threshold_q15 >> 2:
            nudge(mem, 0)
            mem.flicker.level_q15 = mem.drift.level_q23 >> 8
            mem.flicker.command_q16 = mem.law.command_q16
        elif mem.flicker.nudge_q15 == LAST_NUDGE_Q15:
            find_stuck(mem)
        elif walk_q15 - mem.flicker.nudged_walk_q15 > threshold_q15 << 1:
            nudge(mem, LAST_NUDGE_Q15)
    elif mem.detection.self_test:
        if magnitude(walk_q15) > threshold_q15 >> 1:
            begin_nudge(mem)
    elif (
        magnitude((mem.drift.level_q23 >> 8) - mem.flicker.level_q15) > threshold_q15
        and mem.flicker.usual_q23 > threshold_q15 << 2
        and mem.sight.by != ROUGHLY
    ):
        find_stuck(mem)


@viper
def weigh_flicker(mem: "Memory") -> None:
    mem.flicker.lately_q23 += (mem.jump.flicker_q23 - mem.flicker.lately_q23) >> (mem.slow.quick_shift + 2)
    if mem.flicker.nudge_q15 or is_quiet(mem):
        if mem.credit.vouched and mem.jump.age >= 0:
            weigh_quiet(mem)
    elif is_walking(mem):
        mem.flicker.level_q15 = mem.drift.recent_q29 >> 14
        begin_nudge(mem)
    else:
        if mem.flicker.dipped:
            mem.flicker.dipped -= 1
        elif mem.credit.moving | mem.law.back_off_q15 | mem.fault.wanted == 0:
            mem.flicker.usual_q23 += (mem.jump.flicker_q23 - mem.flicker.usual_q23) >> mem.slow.second_shift
        if mem.jump.flicker_q23 << 3 > mem.flicker.usual_q23 * 7:
            # In a move a reading that sticks is found too late for the level to be trusted.
            mem.flicker.level_q15 = mem.drift.recent_q29 >> 14 if mem.credit.moving else mem.drift.level_q23 >> 8
            mem.flicker.command_q16 = mem.law.command_q16
