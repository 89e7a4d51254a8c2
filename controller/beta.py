"""The paper's detector, and the guarded form of it that is safe on a real stack.

With y_hat = y_m + alpha T_e u and the paper's update of beta from V_RES,

    f_hat = r / (1 - beta) = y_m - y_i (u V_RES) / (u_i V_i)

and |r| > rho is |f_hat| > f_min. The step therefore latches y_i and u_i V_i, which are beta_i
and V_i in another form, and works in amperes. readout.py gives beta, r and rho themselves.
"""

from controller.fault import await_recovery, estimate_fault, raise_alarm
from controller.law import drive_of
from controller.layout import (
    ACCOMMODATE,
    ANCHOR_Q15,
    BLIND,
    CURRENT_MAX_Q15,
    DETECTOR,
    DRIFT_LEVEL_Q29,
    DUTY_Q16,
    ESTIMATE_Q23,
    FAULT,
    GUARDED,
    LATCHED_CURRENT_Q15,
    LATCHED_DRIVE_Q16,
    MEAN_CURRENT_Q23,
    MEAN_DRIVE_Q24,
    MEAN_SUPPLY_Q23,
    MIN_FAULT_Q15,
    RESIDUAL_Q15,
    SATURATED,
    SATURATION_SAMPLES,
    SETTLE_SAMPLES,
    SUPPLY_MOVING,
    SUSPICION,
    UNSETTLED,
    WATCH,
    WATCHING,
)
from controller.native import Words, clamp, magnitude, viper

LATCH_SHIFT = 8  # beta_i comes from averages over 256 samples
LATCH_MIN = 128  # a smaller current or drive would give beta_i to no better than 1 %
SUPPLY_CALM_SAMPLES = 256
JUMP_SAMPLES = 2  # in a row with twice the threshold; a power of two


@viper
def await_steady_state(mem: Words, reference_q15: int) -> None:
    """The gate. It looks at neither the error nor the duty, because a fault disturbs both."""
    guarded = mem[DETECTOR] == GUARDED
    # On a real stack nearly all of a move shows as a fault, so only a small one is let through.
    band_q15 = mem[MIN_FAULT_Q15] >> 2 if guarded else 0
    moved = magnitude(reference_q15 - mem[ANCHOR_Q15]) > band_q15
    # A fault can touch a duty limit for a moment; only an unreachable setpoint stays there.
    if moved or mem[SATURATED] == mem[SATURATION_SAMPLES]:
        mem[ANCHOR_Q15] = reference_q15
        mem[UNSETTLED] = mem[SETTLE_SAMPLES]
        if guarded:
            forget_beta(mem)
        else:
            mem[FAULT] = 0
    elif mem[UNSETTLED]:
        mem[UNSETTLED] -= 1


@viper
def await_calm_supply(mem: Words, supply_q15: int) -> None:
    """A supply that moves by 3 % within 16 samples really moves the current: no fault."""
    lead_q23 = (supply_q15 << 8) - mem[MEAN_SUPPLY_Q23]
    mem[MEAN_SUPPLY_Q23] += lead_q23 >> 4
    if magnitude(lead_q23) > supply_q15 << 3:
        mem[SUPPLY_MOVING] = SUPPLY_CALM_SAMPLES
    elif mem[SUPPLY_MOVING]:
        mem[SUPPLY_MOVING] -= 1


@viper
def forget_beta(mem: Words) -> None:
    mem[LATCHED_CURRENT_Q15] = 0
    mem[LATCHED_DRIVE_Q16] = 0


@viper
def latch_beta(mem: Words, current_q15: int, drive_q16: int) -> None:
    """Average the operating point, and keep it as beta_i once it is steady."""
    mem[MEAN_CURRENT_Q23] += ((current_q15 << 8) - mem[MEAN_CURRENT_Q23]) >> LATCH_SHIFT
    mem[MEAN_DRIVE_Q24] += ((drive_q16 << 8) - mem[MEAN_DRIVE_Q24]) >> LATCH_SHIFT
    current_i_q15 = (mem[MEAN_CURRENT_Q23] + 255) >> 8  # rounded up: the averages round down
    drive_i_q16 = (mem[MEAN_DRIVE_Q24] + 255) >> 8
    if mem[UNSETTLED] == 0 and current_i_q15 >= LATCH_MIN and drive_i_q16 >= LATCH_MIN:
        mem[LATCHED_CURRENT_Q15] = current_i_q15
        mem[LATCHED_DRIVE_Q16] = drive_i_q16
        mem[DRIFT_LEVEL_Q29] = 0


@viper
def beta_residual(mem: Words, current_q15: int, drive_q16: int) -> int:
    """r / (1 - beta), with beta updated from V_RES. The product is under 2^15 * 2^16."""
    expected_q15 = mem[LATCHED_CURRENT_Q15] * drive_q16 // mem[LATCHED_DRIVE_Q16]
    return current_q15 - clamp(expected_q15 + (mem[DRIFT_LEVEL_Q29] >> 14), 0, CURRENT_MAX_Q15)


@viper
def without_fault(mem: Words, current_q15: int) -> int:
    """y_m - f_hat while a fault is flagged."""
    if mem[FAULT]:
        return clamp(current_q15 - ((mem[ESTIMATE_Q23] + 128) >> 8), -CURRENT_MAX_Q15, CURRENT_MAX_Q15)
    return current_q15


@viper
def is_jump(mem: Words, residual_q15: int) -> bool:
    """On a real stack the loop soon hides most of a fault from beta, so its first moments must count unfiltered."""
    streak = mem[SUSPICION] + 1 if magnitude(residual_q15) >> 1 > mem[MIN_FAULT_Q15] else 0
    mem[SUSPICION] = streak & (JUMP_SAMPLES - 1)
    return streak == JUMP_SAMPLES


@viper
def judge_residual(mem: Words, current_q15: int, estimate_q15: int) -> None:
    """The threshold: |r| > rho."""
    mem[WATCH] = WATCHING
    if magnitude(estimate_q15) > mem[MIN_FAULT_Q15]:
        raise_alarm(mem)
    elif mem[FAULT]:
        await_recovery(mem, current_q15, estimate_q15)


@viper
def check_against_beta(mem: Words, current_q15: int, supply_q15: int, reference_q15: int) -> int:
    """Look for a fault, and return the current that the error is formed from."""
    drive_q16 = drive_of(mem[DUTY_Q16], supply_q15)
    await_steady_state(mem, reference_q15)
    if mem[DETECTOR] == GUARDED:
        await_calm_supply(mem, supply_q15)
    mem[WATCH] = BLIND
    # While f_hat is not updated, the guarded detector goes on using the last one.
    if mem[LATCHED_DRIVE_Q16] and mem[SUPPLY_MOVING] == 0:
        residual_q15 = beta_residual(mem, current_q15, drive_q16)
        if mem[DETECTOR] == GUARDED and mem[FAULT] == 0:
            jumped = is_jump(mem, residual_q15)
            if jumped:
                mem[ESTIMATE_Q23] = residual_q15 << 8
        estimate_q15 = estimate_fault(mem, residual_q15)
        mem[RESIDUAL_Q15] = estimate_q15
        if mem[UNSETTLED] == 0:
            judge_residual(mem, current_q15, estimate_q15)
    corrected_q15 = without_fault(mem, current_q15)
    if mem[LATCHED_DRIVE_Q16] == 0:
        latch_beta(mem, corrected_q15, drive_q16)
    return corrected_q15 if mem[ACCOMMODATE] else current_q15
