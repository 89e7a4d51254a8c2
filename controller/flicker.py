"""How much the current's reading flickers, and one that does too much. sticking.py has one that does too little."""

from controller.correction import NOISY, USABLE, lose_sensor
from controller.fault import raise_alarm
from controller.native import larger, magnitude, smaller, viper
from controller.observer import ROUGHLY
from controller.record import Record, word
from controller.scales import COMMAND_MAX_Q16, CURRENT_MAX_Q15

TYPE_CHECKING = False
if TYPE_CHECKING:
    from controller.memory import Memory

STRIKE = 4  # one is forgotten in each round of the slow tasks
NOISY_STRIKES = 4 * STRIKE
DIP_ROUNDS = 4
PEAK_Q2 = 11  # thresholds: hum that is under one swings by two, and the loop's answer adds a third


class Flicker(Record):
    strikes = word(0, NOISY_STRIKES + 4 * STRIKE)  # for large changes of the residual that turned it round
    peaked = word(0, 1)  # one of them was larger than hum under the threshold could make
    change_q15 = word(-1 << 17, 1 << 17)  # the last that was examined
    nudge_q15 = word(0, 1 << 15)  # taken off the setpoint, to see whether a quiet reading follows
    nudged_q15 = word(-CURRENT_MAX_Q15, CURRENT_MAX_Q15)  # the reading then,
    nudged_walk_q15 = word(-65535, 65535)  # and the walk
    usual_q23 = word(0, 1 << 20)  # of jump.flicker_q23, over seconds
    lately_q23 = word(0, 1 << 20)  # and over a tenth of one
    dipped = word(0, DIP_ROUNDS)  # rounds of the slow tasks for which a dip in the current still shows in it
    level_q15 = word(-1 << 15, 1 << 15)  # the drift when the reading last flickered as usual,
    command_q16 = word(0, COMMAND_MAX_Q16)  # and the command


@viper
def note_reading(mem: "Memory", reading_q15: int) -> None:
    change_q15 = smaller(magnitude(reading_q15 - mem.jump.last_reading_q15), mem.detection.min_fault_q15 >> 3)
    mem.jump.last_reading_q15 = reading_q15
    mem.jump.flicker_q23 += ((change_q15 << 8) - mem.jump.flicker_q23) >> 4


@viper
def note_dip(mem: "Memory") -> None:
    """What the firmware adds to the current on purpose is no part of the sensor's usual noise."""
    mem.flicker.dipped = DIP_ROUNDS


@viper
def note_peak(mem: "Memory", swing_q15: int) -> None:
    if swing_q15 << 2 > mem.detection.min_fault_q15 * PEAK_Q2:
        mem.flicker.peaked = 1


@viper
def strike(mem: "Memory", count: int) -> None:
    mem.flicker.strikes = larger(mem.flicker.strikes + count * STRIKE, 0)
    if mem.flicker.peaked == 0:
        mem.flicker.strikes = smaller(mem.flicker.strikes, NOISY_STRIKES)
    elif mem.flicker.strikes > NOISY_STRIKES:
        mem.flicker.strikes = 0
        # The noise may have thrown the virtual sensor too. The higher of the two gives less current.
        higher_q15 = (mem.observer.current_q23 >> 8) + larger(mem.evidence.latest_q15, 0)
        mem.observer.current_q23 = smaller(higher_q15, CURRENT_MAX_Q15) << 8
        mem.correction.offset_q15 = mem.correction.calm_offset_q15  # and may have passed for a jump
        mem.correction.gain_q12 = mem.correction.calm_gain_q12
        lose_sensor(mem, NOISY, mem.drift.recent_q29 >> 14)
        raise_alarm(mem)


@viper
def weigh_noise(mem: "Memory", change_q15: int, least_q15: int) -> None:
    """Noise turns the residual round more often than not; the probe, with a wrong gain, as often as not."""
    if mem.detection.beat_shift:  # so fast a rate shows the converter's ringing too
        least_q15 += mem.detection.min_fault_q15
    elif mem.sight.by == ROUGHLY:  # and a rough model magnifies that
        least_q15 += mem.detection.min_fault_q15 >> 2
    large = smaller(magnitude(change_q15), magnitude(mem.flicker.change_q15)) > least_q15
    if large and (mem.credit.vouched or mem.credit.settling == 0):  # a converter that was just switched on rings
        note_peak(mem, magnitude(change_q15) - mem.observer.jolt_q15)
        if (change_q15 ^ mem.flicker.change_q15) < 0:
            strike(mem, 1)
        elif mem.credit.dip_q15:
            strike(mem, -2)
    mem.flicker.change_q15 = change_q15


@viper
def weigh_noise_at_rest(mem: "Memory", noise_q15: int) -> None:
    """Given its mean distance from its zero before the start. With so much, no self-test would be right."""
    eighths = 5 if mem.sight.by == ROUGHLY else 3  # commissioning has set the threshold far above the noise
    if (
        noise_q15 > (mem.detection.min_fault_q15 * eighths) >> 3
        and mem.flicker.peaked == 1
        and mem.correction.lost == USABLE
    ):
        if magnitude(mem.correction.offset_q15) < noise_q15 << 1:  # nor was that zero
            mem.correction.offset_q15 = 0
        mem.observer.lacking_q23 = 0  # the diodes will not lift it now
        lose_sensor(mem, NOISY, 0)
        raise_alarm(mem)
