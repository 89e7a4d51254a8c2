"""Following a stack that warms or cools, too slowly to follow a fault.

The expected current is corrected by level + tilt * position, where position runs from 0 to 1
across the calibrated current range.
"""

from controller.native import clamp, magnitude, viper
from controller.record import Record, word

TYPE_CHECKING = False
if TYPE_CHECKING:
    from controller.memory import Memory

HURRY_SHIFT = 4  # catching up on known ignorance is 16 times faster
HURRIED_STEP_MAX_Q29 = 1 << 19  # times an excursion, and 4, still fits
DRIFT_MAX_Q29 = 1 << 27


class Drift(Record):
    doubt_q15 = word(0, 1 << 15)  # threshold margin for drift that was not seen at this current
    level_q29 = word(-DRIFT_MAX_Q29, DRIFT_MAX_Q29)
    tilt_q29 = word(-DRIFT_MAX_Q29, DRIFT_MAX_Q29)
    unproven_q29 = word(-DRIFT_MAX_Q29, DRIFT_MAX_Q29)  # level learned while the current did not move
    allowance_q29 = word(0, DRIFT_MAX_Q29)  # what is left of the allowance at the start
    usual_position_q28 = word(0, 1 << 28)  # where in the calibrated range the reference has lately been
    excursion_q10 = word(-1024, 1024)  # how far it is from there now
    tilt_lesson_q29 = word(-HURRIED_STEP_MAX_Q29, HURRIED_STEP_MAX_Q29)


class DriftRates(Record):
    gain_q20 = word(0, 1 << 12)  # per turn of the slow tasks
    step_q29 = word(0, 1 << 18)  # the most that one turn may learn
    at_start_q29 = word(0, DRIFT_MAX_Q29)


@viper
def position_of(mem: "Memory", reference_q15: int) -> int:
    return clamp(((reference_q15 - mem.coverage.current_low_q15) * mem.coverage.position_gain) >> 15, 0, 1024)


@viper
def drift_at(mem: "Memory", reference_q15: int) -> int:
    """The correction, in Q15; within +-2^14."""
    return (mem.drift.level_q29 + (mem.drift.tilt_q29 >> 10) * position_of(mem, reference_q15)) >> 14


@viper
def shifted(drift_q29: int, change_q29: int) -> int:
    return clamp(drift_q29 + change_q29, -DRIFT_MAX_Q29, DRIFT_MAX_Q29)


@viper
def lesson(mem: "Memory", estimate_q15: int, hurried: bool) -> int:
    """How far one turn moves the correction towards the residual, in Q29."""
    change_q29 = (estimate_q15 * mem.drift_rates.gain_q20) >> 6
    limit_q29 = mem.drift_rates.step_q29
    if hurried:
        change_q29 <<= HURRY_SHIFT
        limit_q29 = HURRIED_STEP_MAX_Q29
    return clamp(change_q29, 0 - limit_q29, limit_q29)


@viper
def learn_level(mem: "Memory", estimate_q15: int) -> None:
    change_q29 = lesson(mem, estimate_q15, mem.drift.allowance_q29 >> 12 > mem.detection.min_fault_q15)
    mem.drift.level_q29 = shifted(mem.drift.level_q29, change_q29)
    mem.drift.unproven_q29 = shifted(mem.drift.unproven_q29, change_q29)


@viper
def weigh_tilt(mem: "Memory", estimate_q15: int) -> None:
    """A tilt carries an error to other currents, so it learns only slowly from what may be a fault's start."""
    quarter_q15 = mem.detection.min_fault_q15 >> 2
    doubt_q15 = mem.drift.doubt_q15
    slower = 0
    if magnitude(estimate_q15) > quarter_q15 + doubt_q15:
        doubt_q15 = 0
        slower = 2
    mem.drift.tilt_lesson_q29 = lesson(mem, estimate_q15, doubt_q15 > quarter_q15) >> slower


@viper
def learn_tilt(mem: "Memory") -> None:
    """Turn the correction about the usual current, where it is already right."""
    change_q29 = (mem.drift.tilt_lesson_q29 * mem.drift.excursion_q10) >> 8
    mem.drift.tilt_q29 = shifted(mem.drift.tilt_q29, change_q29)
    mem.drift.level_q29 = shifted(
        mem.drift.level_q29, 0 - (((change_q29 >> 2) * (mem.drift.usual_position_q28 >> 18)) >> 8)
    )


@viper
def weigh_doubt(mem: "Memory", reference_q15: int) -> None:
    """Drift learned at one current says little about another: widen the threshold there."""
    excursion_q10 = position_of(mem, reference_q15) - (mem.drift.usual_position_q28 >> 18)
    mem.drift.excursion_q10 = excursion_q10
    unproven_q15 = magnitude(mem.drift.unproven_q29) >> 14
    mem.drift.doubt_q15 = ((unproven_q15 * magnitude(excursion_q10)) >> 9) + (mem.drift.allowance_q29 >> 14)


@viper
def settle_doubt(mem: "Memory") -> None:
    """Doubt fades at a quarter of the speed at which hurried learning removes the error."""
    gain_q20 = mem.drift_rates.gain_q20
    excursion_q10 = mem.drift.excursion_q10
    fade_q20 = (((excursion_q10 * excursion_q10) >> 10) * gain_q20) >> 6
    mem.drift.unproven_q29 -= ((mem.drift.unproven_q29 >> 14) * fade_q20) >> 6
    mem.drift.allowance_q29 -= ((mem.drift.allowance_q29 >> 14) * gain_q20) >> 4
    if mem.drift.allowance_q29 >> 12 > mem.detection.min_fault_q15:
        gain_q20 = 1 << 18  # what is learned in a hurry after a start holds only where it was learned
    mem.drift.usual_position_q28 += (excursion_q10 * gain_q20) >> 4
