"""What follows from a self-test: a correction, a verdict, or that the drift was the plant's own."""

from controller.correction import (
    GAIN_MAX_Q12,
    GAIN_MIN_Q12,
    GAIN_ONE_Q12,
    SILENT,
    correct_reading,
    gain_through,
    lose_sensor,
    scaled,
)
from controller.credit import SUPPLY_FAULT_SECONDS, vouch
from controller.drift import sudden_drift
from controller.fault import GAIN_PROBE, SOUND, STACK, STACK_SENSOR, SUPPLY_SENSOR, UNDECIDED, ZERO_TEST, raise_alarm
from controller.flicker import strike
from controller.inductor import ANSWER_MAX_Q12, WEIGHT_MAX_Q8
from controller.native import clamp, larger, magnitude, smaller, viper, within
from controller.observer import BY_INDUCTOR, BY_STACK, ROUGHLY, add_lacking
from controller.record import Record, word
from controller.scales import CURRENT_MAX_Q15, PULL_MAX_Q23
from controller.sight import see_roughly
from controller.verdict import is_frozen, is_supply_in_doubt, name_part
from h2board.zero_test import READ_SHIFT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory

RATIO_ONE_Q12 = 4096
MOST_RETRIES = 3
ROUGH_RETEST_SECONDS = 16
ROUGH_TOLERANCE_Q12 = 205  # 5 %: one answer does not show how the inductance changes with the current


class Findings(Record):
    carried_q15 = word(-CURRENT_MAX_Q15, CURRENT_MAX_Q15)  # drift that was accepted since the gains last agreed well
    leeway_q15 = word(0, 1 << 17)  # how much of that may have been the plant's
    position_q10 = word(-512, 512)  # of the current, and
    side = word(-1, 1)  # of the drift at the last test that found nothing
    gain_doubt_q12 = word(0, GAIN_MAX_Q12)  # how far off the gain that is corrected by may be
    retries = word(0, MOST_RETRIES)
    first_answer_q12 = word(0, ANSWER_MAX_Q12)  # without a calibration, later probes are held against the first


@viper
def recorrect(mem: "BoardMemory", reading_q15: int, offset_q15: int, gain_q12: int) -> int:
    """Returns by how much the current at this reading falls. So much of the drift was the sensor's."""
    before_q15 = correct_reading(mem, reading_q15, mem.correction.jump_current_q15)
    mem.correction.offset_q15 = offset_q15
    mem.correction.gain_q12 = gain_q12
    mem.correction.unsure = 0
    change_q15 = before_q15 - within(scaled(reading_q15, offset_q15, gain_q12), CURRENT_MAX_Q15)
    add_lacking(mem, 0 - ((change_q15 * mem.sight.leak_q14) >> 6))
    mem.drift.level_q23 = within((mem.drift.level_q23 >> 8) - change_q15, CURRENT_MAX_Q15) << 8
    if magnitude(sudden_drift(mem) + change_q15) < magnitude(sudden_drift(mem)):  # it had reached the mean too
        mem.drift.recent_q29 = within((mem.drift.recent_q29 >> 14) - change_q15, CURRENT_MAX_Q15) << 14
    return change_q15


@viper
def gain_after_jump(mem: "BoardMemory", zero_q15: int) -> int:
    """The jump is known to a few percent, so an offset that explains most of it explains all."""
    gain_q12 = gain_through(mem, zero_q15)
    jump_q15 = magnitude(mem.correction.other_offset_q15 - mem.correction.offset_q15)
    left_q15 = magnitude(mem.correction.other_offset_q15 - zero_q15)
    if gain_q12 == 0 or left_q15 < larger(jump_q15 >> 2, mem.detection.min_fault_q15 >> 1):
        return mem.correction.gain_q12
    sound_q15 = magnitude(mem.correction.jump_reading_q15 - zero_q15 - mem.correction.jump_current_q15)
    return GAIN_ONE_Q12 if sound_q15 < mem.detection.min_fault_q15 >> 1 else gain_q12


@viper
def take_zero(mem: "BoardMemory") -> None:
    zero_q15 = mem.zero.total >> (READ_SHIFT + mem.detection.beat_shift)
    mem.zero.change_q15 = 0
    flowing_q15 = mem.zero.before_q15 - mem.correction.offset_q15
    if (
        mem.zero.before_q15 - zero_q15 < flowing_q15 >> 2
        and flowing_q15 > mem.detection.min_fault_q15 << 1
        and mem.correction.unsure == 0
    ):
        lose_sensor(mem, SILENT, mem.flicker.level_q15)
        raise_alarm(mem)
    elif mem.zero.spread_q15 < mem.detection.min_fault_q15:
        gain_q12 = mem.correction.gain_q12
        reading_q15 = mem.zero.before_q15
        if mem.correction.unsure:
            gain_q12 = gain_after_jump(mem, zero_q15)
            reading_q15 = mem.correction.jump_reading_q15
            if gain_q12 != mem.correction.gain_q12:  # a jump is known to a third of the threshold
                mem.findings.gain_doubt_q12 = (mem.detection.min_fault_q15 * 1365) // mem.correction.jump_current_q15
            mem.fault.wanted = 0 if gain_q12 == mem.correction.gain_q12 else GAIN_PROBE  # to confirm it
        mem.zero.change_q15 = recorrect(mem, reading_q15, zero_q15, gain_q12)
        if magnitude(mem.zero.change_q15) > mem.detection.min_fault_q15 >> 1:
            mem.credit.widening_q29 = 0
        if magnitude(zero_q15) > mem.detection.min_fault_q15:
            raise_alarm(mem)
    else:
        strike(mem, 3)


@viper
def after_zero(mem: "BoardMemory") -> None:
    """Once the current is back. What the offset did not explain may be a gain."""
    threshold_q15 = mem.detection.min_fault_q15
    explained = magnitude(mem.zero.change_q15) > threshold_q15 >> 1
    if mem.fault.wanted == ZERO_TEST and mem.correction.unsure == 0:
        mem.fault.wanted = 0
        if mem.sight.by == ROUGHLY:
            mem.fault.wanted = GAIN_PROBE if mem.evidence.abrupt and not explained else 0
            if not explained:  # beta has no way to learn what moved it, and would ask again at once
                mem.credit.settling = ROUGH_RETEST_SECONDS << mem.slow.second_shift
        elif not explained or magnitude(mem.drift.unproven_q15) > threshold_q15:
            mem.fault.wanted = GAIN_PROBE
        else:
            vouch(mem, 0)
            mem.fault.part = SOUND if mem.fault.part == UNDECIDED else mem.fault.part
    elif mem.fault.wanted == ZERO_TEST | GAIN_PROBE:  # at a start, where the probe came first
        mem.fault.wanted = 0
        if explained:
            vouch(mem, 0)
    if mem.fault.wanted == 0:
        mem.evidence.abrupt = 0


@viper
def learn_converter(mem: "BoardMemory") -> None:
    """The answer times 1 - 0.8 / z is what the last three drives add to the current: j b_0 + b_1 - j b_2."""
    shift = 3 + mem.detection.beat_shift
    middle_q8 = magnitude(mem.probe.real_q12 - ((mem.probe.imaginary_q12 * 13) >> 4)) >> shift
    outer_q8 = (mem.probe.imaginary_q12 + ((mem.probe.real_q12 * 13) >> 4)) >> shift
    early = outer_q8 > 0 and shift == 3
    outer_q8 = magnitude(outer_q8)
    # The resistance is guessed low, which errs towards less current after a zero test.
    leak_q14 = (smaller(middle_q8 + outer_q8, WEIGHT_MAX_Q8) * (mem.law.command_q16 >> 1)) >> 10
    see_roughly(mem, outer_q8 if early else middle_q8, middle_q8 if early else outer_q8, smaller(leak_q14, 4096))
    mem.sight.delay_samples = 0 if early else 1
    mem.sight.doubt_shift = 3
    held_q23 = smaller((larger(mem.observer.last_drive_q16, 0) >> 1) * mem.sight.gain_q8, PULL_MAX_Q23)
    mem.observer.lacking_q23 = ((mem.fault.current_q15 * mem.sight.leak_q14) >> 6) - held_q23


@viper
def gain_tolerance(mem: "BoardMemory") -> int:
    """In Q12: 1 %, and what a step of the ADC within the swing can add. That is 4 % at 10 A, and 2 % at 30 A."""
    return 41 + (mem.detection.min_fault_q15 * ((mem.correction.gain_q12 * 5) >> 7)) // larger(mem.probe.swing_q15, 64)


@viper
def accept_drift(mem: "BoardMemory", error_q12: int) -> None:
    """Both sensors are sound. A stack that was last tested on the other side of its wander is given more room."""
    unproven_q15 = mem.drift.unproven_q15
    budget_q15 = mem.credit.budget_q15
    side = 1 if unproven_q15 > 0 else -1
    kept_q15 = 0
    if mem.credit.vouched and magnitude(unproven_q15) < budget_q15 * 3:
        moved_q10 = magnitude(mem.drift.positions_q10[0] - mem.findings.position_q10)
        if side == 0 - mem.findings.side and (moved_q10 < 64 or magnitude(mem.credit.crept_q15) > budget_q15 >> 1):
            kept_q15 = unproven_q15 - (mem.credit.usual_q29 >> 14)
            if magnitude(kept_q15) > budget_q15 >> 2:
                threshold_q29 = mem.detection.min_fault_q15 << 14
                mem.credit.widening_q29 = smaller(mem.credit.widening_q29 + (threshold_q29 >> 2), threshold_q29 >> 1)
        mem.findings.side = side
        mem.findings.position_q10 = mem.drift.positions_q10[0]
    # A gain that is creeping towards the tolerance keeps its share on credit.
    if error_q12 * side > gain_tolerance(mem) >> 1:
        kept_q15 += (mem.fault.current_q15 * error_q12) >> 12
    vouch(mem, within(kept_q15, budget_q15 >> 1))


@viper
def supply_drift(mem: "BoardMemory", ratio_q12: int) -> int:
    """The drift that there would be if it were the supply reading that has the wrong gain."""
    return within((mem.verdict.drive_q15 * (ratio_q12 - RATIO_ONE_Q12)) >> 12, CURRENT_MAX_Q15)


@viper
def blame_supply(mem: "BoardMemory", before_q15: int) -> None:
    name_part(mem, SUPPLY_SENSOR, within(before_q15, CURRENT_MAX_Q15))
    mem.credit.settling = SUPPLY_FAULT_SECONDS << mem.slow.second_shift
    mem.drift.tilts_q29[0] = mem.drift.proven_tilts_q29[0]
    mem.drift.tilts_q29[1] = mem.drift.proven_tilts_q29[1]


@viper
def name_sound_gains(mem: "BoardMemory", ratio_q12: int) -> None:
    """What is left to blame is the stack, or its sensor. Warmth, pressure and age stay within bounds."""
    level_q15 = mem.drift.level_q23 >> 8
    stack_q15 = mem.verdict.stack_level_q23 >> 8 if mem.sight.by == BY_INDUCTOR else level_q15
    threshold_q15 = mem.detection.min_fault_q15
    room_q15 = (mem.verdict.drive_q15 >> 3) + (threshold_q15 << 1)
    part = mem.fault.part
    if is_frozen(mem, 0) and (part == SUPPLY_SENSOR or part == UNDECIDED):
        blame_supply(mem, mem.verdict.before_q15)
    elif part == SUPPLY_SENSOR or (
        part == UNDECIDED and (mem.fault.flagged or mem.correction.gain_q12 == GAIN_ONE_Q12)
    ):
        change_q15 = level_q15 - mem.verdict.before_q15
        left_q15 = magnitude(change_q15 - supply_drift(mem, ratio_q12))
        mem.fault.part = SOUND
        if part == UNDECIDED and magnitude(change_q15) > threshold_q15 << 1 and mem.sight.by == BY_STACK:
            # A supply reading that is only a little wrong moves the current as far.
            mem.fault.part = STACK if left_q15 > magnitude(change_q15) >> 1 else UNDECIDED
    if mem.fault.part == SOUND:
        # The inductor's own resistance is a quarter higher when it is hot, but does not get there at once.
        room_now_q15 = threshold_q15 * 3 if mem.credit.vouched else (mem.fault.current_q15 >> 2) + (threshold_q15 << 1)
        if mem.sight.by == BY_INDUCTOR and magnitude(mem.drift.unproven_q15) > room_now_q15:
            name_part(mem, STACK_SENSOR, 0)
        elif stack_q15 > room_q15 or stack_q15 < 0 - room_q15 - room_q15:
            name_part(mem, STACK, 0)


@viper
def name_wrong_gain(mem: "BoardMemory", ratio_q12: int) -> bool:
    """One of two sensors has the wrong gain, and the supply's would have moved the current several times as far.

    Returns whether to correct the current. That is done in doubt too, if it gives less current.
    """
    drift_q15 = mem.drift.unproven_q15 + mem.findings.carried_q15
    current_q15 = mem.fault.current_q15
    by_current_q15 = magnitude(drift_q15 - current_q15 + (current_q15 << 12) // ratio_q12)
    by_supply_q15 = magnitude(drift_q15 - supply_drift(mem, ratio_q12))
    leeway_q15 = mem.findings.leeway_q15 + mem.credit.budget_q15
    before_q15 = (mem.drift.level_q23 >> 8) - drift_q15
    likelier = by_supply_q15 < by_current_q15 and (by_current_q15 > leeway_q15 or by_supply_q15 * 3 < by_current_q15)
    # With no jump of the reading, what came suddenly or after the supply's has lied is not held against it.
    sudden = mem.fault.part == UNDECIDED and mem.credit.vouched == 1 and mem.findings.carried_q15 == 0
    spared = mem.verdict.supply_lied == 1 or (sudden and mem.evidence.abrupt == 0 and ratio_q12 > RATIO_ONE_Q12)
    if likelier or is_supply_in_doubt(mem) or (spared and mem.fault.flagged == 0):
        blame_supply(mem, before_q15)
        return False
    if by_supply_q15 > leeway_q15 and by_supply_q15 > by_current_q15 + (by_current_q15 >> 1):
        mem.fault.part = SOUND if mem.fault.part == UNDECIDED else mem.fault.part
        raise_alarm(mem)
        return True
    if sudden and mem.evidence.abrupt == 0:
        blame_supply(mem, before_q15)
        return False
    name_part(mem, UNDECIDED, within(before_q15, CURRENT_MAX_Q15))
    return ratio_q12 < RATIO_ONE_Q12


@viper
def probed_ratio(mem: "BoardMemory") -> int:
    """The corrected current's gain over the supply reading's, in Q12. It is 1 if there is nothing to go by."""
    sound_q12 = mem.findings.first_answer_q12
    if mem.sight.by != ROUGHLY:
        sound_q12 = mem.probed.answer_q12 + ((mem.probed.tilt_q12 * mem.drift.positions_q10[0]) >> 10)
    if sound_q12 <= 0 or mem.probe.answer_q12 == 0:
        return RATIO_ONE_Q12
    ratio_q12 = smaller((mem.probe.answer_q12 << 12) // sound_q12, GAIN_MAX_Q12)
    return clamp((ratio_q12 * mem.correction.gain_q12) >> 12, GAIN_MIN_Q12, GAIN_MAX_Q12)


@viper
def correct_gain(mem: "BoardMemory", reading_q15: int, ratio_q12: int) -> None:
    gain_q12 = clamp((mem.correction.gain_q12 << 12) // ratio_q12, GAIN_MIN_Q12, GAIN_MAX_Q12)
    if magnitude(gain_q12 - GAIN_ONE_Q12) < gain_tolerance(mem) >> 1:
        gain_q12 = GAIN_ONE_Q12
    change_q15 = recorrect(mem, reading_q15, mem.correction.offset_q15, gain_q12)
    mem.observer.current_q23 = clamp((mem.observer.current_q23 >> 8) - change_q15, 0, CURRENT_MAX_Q15) << 8
    mem.drift.tilts_q29[0] = mem.drift.proven_tilts_q29[0]


@viper
def weigh_gains(mem: "BoardMemory", ratio_q12: int) -> bool:
    """With a calibration. Returns whether to correct the current."""
    error_q12 = ratio_q12 - RATIO_ONE_Q12
    tolerance_q12 = gain_tolerance(mem)
    # A gain that is being corrected needs no second verdict to be refined, or to be found sound again.
    better = (
        tolerance_q12 >> 1 < mem.findings.gain_doubt_q12 and magnitude(error_q12) < mem.findings.gain_doubt_q12 << 1
    )
    if mem.correction.gain_q12 != GAIN_ONE_Q12 and (
        better or magnitude(ratio_q12 - mem.correction.gain_q12) < tolerance_q12
    ):
        return True
    # A bad contact weakens the answer a little too, but gives far more drift than a gain as wrong would.
    drift_q15 = mem.drift.unproven_q15 + mem.findings.carried_q15
    by_supply_q15 = supply_drift(mem, ratio_q12)
    if error_q12 < 0 and (mem.fault.part == STACK or drift_q15 < by_supply_q15 << 1):
        tolerance_q12 += tolerance_q12 if mem.credit.vouched else 0
    if magnitude(error_q12) > tolerance_q12:
        return name_wrong_gain(mem, ratio_q12)
    name_sound_gains(mem, ratio_q12)
    return False


@viper
def carry_drift(mem: "BoardMemory", agreed: bool) -> None:
    """Until the gains agree well again, the drift of every test counts towards naming one of them."""
    if agreed:
        mem.findings.carried_q15 = 0
        mem.findings.leeway_q15 = 0
    else:
        mem.findings.carried_q15 = within(mem.findings.carried_q15 + mem.drift.unproven_q15, CURRENT_MAX_Q15)
        mem.findings.leeway_q15 = smaller(mem.findings.leeway_q15 + (mem.credit.budget_q15 >> 1), 1 << 16)


@viper
def is_unsteady(mem: "BoardMemory", ratio_q12: int) -> bool:
    """The drift changed during a probe that found something, so the two cannot be held against each other."""
    change_q15 = magnitude(mem.drift.unproven_q15 - mem.probe.drift_q15)
    tolerance_q12 = gain_tolerance(mem)
    return magnitude(ratio_q12 - RATIO_ONE_Q12) > tolerance_q12 and change_q15 > (mem.credit.budget_q15 << 1) + (
        magnitude(mem.drift.unproven_q15) >> 2
    )


@viper
def conclude_probe(mem: "BoardMemory", reading_q15: int, ratio_q12: int) -> bool:
    error_q12 = ratio_q12 - RATIO_ONE_Q12
    # A third sensor needs no interruption at a start: the reading at rest will do.
    mem.fault.wanted = 0 if mem.credit.vouched or mem.inductor.leak_q14 else ZERO_TEST | GAIN_PROBE
    if mem.credit.vouched == 0:  # the stack may be 6 % of its voltage from its calibration
        mem.findings.carried_q15 = 0
        mem.findings.leeway_q15 = (
            (mem.verdict.drive_q15 >> 4) - mem.credit.budget_q15 if mem.sight.by == BY_STACK else 0
        )
        mem.findings.leeway_q15 = larger(mem.findings.leeway_q15, mem.detection.min_fault_q15)
    if mem.sight.by == ROUGHLY:
        correct = (mem.evidence.abrupt | mem.fault.flagged) == 1 and magnitude(error_q12) > ROUGH_TOLERANCE_Q12
        if correct:
            raise_alarm(mem)
    else:
        correct = False
        if mem.probe.answer_q12:  # otherwise nothing was measured, and what is undecided stays so
            correct = weigh_gains(mem, ratio_q12)
        if mem.fault.part == SUPPLY_SENSOR and mem.fault.flagged == 0 and mem.correction.gain_q12 != GAIN_ONE_Q12:
            correct = True  # take back what was corrected in doubt
            ratio_q12 = mem.correction.gain_q12
    carry_drift(mem, magnitude(error_q12) < gain_tolerance(mem) >> 1 or correct)
    if correct:
        if mem.correction.gain_q12 == GAIN_ONE_Q12:
            mem.fault.wanted = GAIN_PROBE  # again, with a larger swing
        mem.findings.gain_doubt_q12 = gain_tolerance(mem) >> 1
        correct_gain(mem, reading_q15, ratio_q12)
        mem.drift.unproven_q15 = 0
        error_q12 = 0
    accept_drift(mem, error_q12)
    mem.evidence.abrupt = 0
    mem.findings.retries = 0
    return correct


@viper
def after_probe(mem: "BoardMemory", reading_q15: int) -> bool:
    """Returns whether the current was corrected."""
    ratio_q12 = probed_ratio(mem)
    if mem.sight.by == ROUGHLY and mem.findings.first_answer_q12 == 0 and mem.probe.answer_q12:
        mem.findings.first_answer_q12 = mem.probe.answer_q12
        learn_converter(mem)
    corrected = False
    tolerance_q12 = gain_tolerance(mem)
    excess_q12 = magnitude(ratio_q12 - RATIO_ONE_Q12) - tolerance_q12
    marginal = excess_q12 > 0 and excess_q12 < tolerance_q12 >> 1
    if is_unsteady(mem, ratio_q12):
        mem.findings.retries += 1
        if is_frozen(mem, 0) or mem.findings.retries == MOST_RETRIES:  # only the supply keeps moving it so
            blame_supply(mem, (mem.drift.proven_q29 >> 14) - mem.findings.carried_q15)
            mem.fault.wanted = 0
            mem.findings.retries = 0
            vouch(mem, 0)
    elif marginal and mem.findings.retries == 0:  # noise must not pass for a wrong gain: the probe is run again
        mem.findings.retries = 1
    else:
        corrected = conclude_probe(mem, reading_q15, ratio_q12)
    return corrected
