"""Following a stack that warms or cools, too slowly to follow a fault.

The expected current is corrected by level + tilt * position, where position runs from 0 to 1
across the calibrated current range.
"""

from controller.layout import (
    ALLOWANCE_Q29,
    CURRENT_LOW_Q15,
    DOUBT_Q15,
    DRIFT_GAIN_Q20,
    DRIFT_LEVEL_Q29,
    DRIFT_MAX_Q29,
    DRIFT_STEP_Q29,
    DRIFT_TILT_Q29,
    EXCURSION_Q10,
    MIN_FAULT_Q15,
    POSITION_GAIN,
    TILT_LESSON_Q29,
    UNPROVEN_Q29,
    USUAL_POSITION_Q28,
)
from controller.native import Words, clamp, magnitude, viper

HURRY_SHIFT = 4  # catching up on known ignorance is 16 times faster
HURRIED_STEP_MAX_Q29 = 1 << 19  # times an excursion, and 4, still fits


@viper
def position_of(mem: Words, reference_q15: int) -> int:
    return clamp(((reference_q15 - mem[CURRENT_LOW_Q15]) * mem[POSITION_GAIN]) >> 15, 0, 1024)


@viper
def drift_at(mem: Words, reference_q15: int) -> int:
    """The correction, in Q15; within +-2^14."""
    return (mem[DRIFT_LEVEL_Q29] + (mem[DRIFT_TILT_Q29] >> 10) * position_of(mem, reference_q15)) >> 14


@viper
def shift_drift(mem: Words, slot: int, change_q29: int) -> None:
    mem[slot] = clamp(mem[slot] + change_q29, -DRIFT_MAX_Q29, DRIFT_MAX_Q29)


@viper
def lesson(mem: Words, estimate_q15: int, hurried: bool) -> int:
    """How far one turn moves the correction towards the residual, in Q29."""
    change_q29 = (estimate_q15 * mem[DRIFT_GAIN_Q20]) >> 6
    limit_q29 = mem[DRIFT_STEP_Q29]
    if hurried:
        change_q29 <<= HURRY_SHIFT
        limit_q29 = HURRIED_STEP_MAX_Q29
    return clamp(change_q29, 0 - limit_q29, limit_q29)


@viper
def learn_level(mem: Words, estimate_q15: int) -> None:
    change_q29 = lesson(mem, estimate_q15, mem[ALLOWANCE_Q29] >> 12 > mem[MIN_FAULT_Q15])
    shift_drift(mem, DRIFT_LEVEL_Q29, change_q29)
    shift_drift(mem, UNPROVEN_Q29, change_q29)


@viper
def weigh_tilt(mem: Words, estimate_q15: int) -> None:
    """A tilt carries an error to other currents, so it learns only slowly from what may be a fault's start."""
    quarter_q15 = mem[MIN_FAULT_Q15] >> 2
    doubt_q15 = mem[DOUBT_Q15]
    slower = 0
    if magnitude(estimate_q15) > quarter_q15 + doubt_q15:
        doubt_q15 = 0
        slower = 2
    mem[TILT_LESSON_Q29] = lesson(mem, estimate_q15, doubt_q15 > quarter_q15) >> slower


@viper
def learn_tilt(mem: Words) -> None:
    """Turn the correction about the usual current, where it is already right."""
    change_q29 = (mem[TILT_LESSON_Q29] * mem[EXCURSION_Q10]) >> 8
    shift_drift(mem, DRIFT_TILT_Q29, change_q29)
    shift_drift(mem, DRIFT_LEVEL_Q29, 0 - (((change_q29 >> 2) * (mem[USUAL_POSITION_Q28] >> 18)) >> 8))


@viper
def weigh_doubt(mem: Words, reference_q15: int) -> None:
    """Drift learned at one current says little about another: widen the threshold there."""
    excursion_q10 = position_of(mem, reference_q15) - (mem[USUAL_POSITION_Q28] >> 18)
    mem[EXCURSION_Q10] = excursion_q10
    unproven_q15 = magnitude(mem[UNPROVEN_Q29]) >> 14
    mem[DOUBT_Q15] = ((unproven_q15 * magnitude(excursion_q10)) >> 9) + (mem[ALLOWANCE_Q29] >> 14)


@viper
def settle_doubt(mem: Words) -> None:
    """Doubt fades at a quarter of the speed at which hurried learning removes the error."""
    gain_q20 = mem[DRIFT_GAIN_Q20]
    excursion_q10 = mem[EXCURSION_Q10]
    fade_q20 = (((excursion_q10 * excursion_q10) >> 10) * gain_q20) >> 6
    mem[UNPROVEN_Q29] -= ((mem[UNPROVEN_Q29] >> 14) * fade_q20) >> 6
    mem[ALLOWANCE_Q29] -= ((mem[ALLOWANCE_Q29] >> 14) * gain_q20) >> 4
    if mem[ALLOWANCE_Q29] >> 12 > mem[MIN_FAULT_Q15]:
        gain_q20 = 1 << 18  # what is learned in a hurry after a start holds only where it was learned
    mem[USUAL_POSITION_Q28] += (excursion_q10 * gain_q20) >> 4
