"""A current sensor that flickers too much, or too little.

One that sticks keeps only the ADC's own noise. The loop then walks the current away, which looks like drift.
"""

from controller.correction import NOISY, SILENT, lose_sensor
from controller.drift import in_amperes
from controller.fault import ZERO_TEST, raise_alarm
from controller.native import magnitude, smaller, viper
from controller.observer import ROUGHLY
from controller.record import Record, word
from controller.scales import COMMAND_MAX_Q16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from controller.memory import Memory

STRIKE = 4  # one is forgotten in each round of the slow tasks
NOISY_STRIKES = 4 * STRIKE


class Flicker(Record):
    strikes = word(0, NOISY_STRIKES + 4 * STRIKE)  # for large changes of the residual that turned it round
    change_q15 = word(-1 << 17, 1 << 17)  # the last that was examined
    spent = word(0, 1)  # it may ask for no more tests until the next start
    usual_q23 = word(0, 1 << 20)  # of jump.flicker_q23, over seconds
    level_q15 = word(-1 << 15, 1 << 15)  # the drift when the reading last flickered as usual,
    command_q16 = word(0, COMMAND_MAX_Q16)  # and the command


@viper
def note_reading(mem: "Memory", reading_q15: int) -> None:
    change_q15 = smaller(magnitude(reading_q15 - mem.jump.last_reading_q15), mem.detection.min_fault_q15 >> 3)
    mem.jump.last_reading_q15 = reading_q15
    mem.jump.flicker_q23 += ((change_q15 << 8) - mem.jump.flicker_q23) >> 4


@viper
def strike(mem: "Memory", count: int) -> None:
    mem.flicker.strikes += count * STRIKE
    if mem.flicker.strikes > NOISY_STRIKES:
        mem.flicker.strikes = 0
        lose_sensor(mem, NOISY, mem.drift.recent_q29 >> 14)
        raise_alarm(mem)


@viper
def weigh_noise(mem: "Memory", change_q15: int, least_q15: int) -> None:
    """A residual turns round in every sample only if a wrong gain is probed. One wild sample is ridden out."""
    if mem.detection.beat_shift:  # so fast a rate shows the converter's ringing too
        least_q15 += mem.detection.min_fault_q15
    turned = (change_q15 ^ mem.flicker.change_q15) < 0
    if (
        turned
        and smaller(magnitude(change_q15), magnitude(mem.flicker.change_q15)) > least_q15
        and mem.credit.dip_q15 == 0
        and (mem.credit.vouched or mem.credit.settling == 0)  # a converter that was just switched on rings
    ):
        strike(mem, 1)
    mem.flicker.change_q15 = change_q15


@viper
def is_quiet(mem: "Memory") -> bool:
    return mem.jump.flicker_q23 << 3 < mem.flicker.usual_q23 * 5


@viper
def suspect_sticking(mem: "Memory") -> None:
    """A wide code of the ADC is quiet too, so the verdict is left to a zero test where there can be one."""
    if mem.detection.self_test:
        if mem.fault.wanted | mem.flicker.spent == 0:
            mem.fault.wanted = ZERO_TEST
            # A rough model cannot tell the loop's hunting in a wide code from a walk. The trips still can.
            mem.flicker.spent = 1 if mem.sight.by == ROUGHLY else 0
    elif mem.flicker.usual_q23 > mem.detection.min_fault_q15 << 2 and mem.sight.by != ROUGHLY:
        lose_sensor(mem, SILENT, mem.flicker.level_q15)
        raise_alarm(mem)


@viper
def weigh_flicker(mem: "Memory") -> None:
    quiet = is_quiet(mem)
    if not quiet:
        if mem.credit.moving | mem.law.back_off_q15 | mem.fault.wanted == 0:
            mem.flicker.usual_q23 += (mem.jump.flicker_q23 - mem.flicker.usual_q23) >> mem.slow.second_shift
        if mem.jump.flicker_q23 << 3 > mem.flicker.usual_q23 * 7:
            # In a move a reading that sticks is found too late for the level to be trusted.
            mem.flicker.level_q15 = mem.drift.recent_q29 >> 14 if mem.credit.moving else mem.drift.level_q23 >> 8
            mem.flicker.command_q16 = mem.law.command_q16
    elif mem.credit.vouched:
        walked_q15 = magnitude((mem.drift.level_q23 >> 8) - mem.flicker.level_q15)
        if mem.sight.by == ROUGHLY:  # whose resistance is guessed low
            walked_q15 = in_amperes(
                mem, magnitude(mem.law.command_q16 - mem.flicker.command_q16) * (mem.sight.gain_q8 >> 2)
            )
        if walked_q15 > mem.detection.min_fault_q15:
            suspect_sticking(mem)
