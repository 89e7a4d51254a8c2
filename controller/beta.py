"""The paper's detector, and the guarded form of it that is safe on a real stack.

With y_hat = y_m + alpha T_e u and the paper's update of beta from V_RES,

    f_hat = r / (1 - beta) = y_m - y_i (u V_RES) / (u_i V_i)

and |r| > rho is |f_hat| > f_min. The step therefore latches y_i and u_i V_i, which are beta_i
and V_i in another form, and works in amperes. readout.py gives beta, r and rho themselves.
"""

from controller.fault import BLIND, GUARDED, WATCHING, await_recovery, estimate_fault, raise_alarm
from controller.law import drive_of
from controller.native import clamp, magnitude, viper
from controller.record import Record, word
from controller.scales import COMMAND_MAX_Q16, CURRENT_MAX_Q15

TYPE_CHECKING = False
if TYPE_CHECKING:
    from controller.memory import Memory

LATCH_SHIFT = 8  # beta_i comes from averages over 256 samples
LATCH_MIN = 128  # a smaller current or drive would give beta_i to no better than 1 %
SUPPLY_CALM_SAMPLES = 256
JUMP_SAMPLES = 2  # in a row with twice the threshold; a power of two


class Beta(Record):
    latched_current_q15 = word(0, CURRENT_MAX_Q15)  # these two give beta_i; both are 0 until it is latched
    latched_drive_q16 = word(0, COMMAND_MAX_Q16)
    mean_current_q23 = word(-1 << 23, 1 << 23)
    mean_drive_q24 = word(0, 1 << 24)
    mean_supply_q23 = word(0, 1 << 23)
    anchor_q15 = word(0, CURRENT_MAX_Q15)  # the reference when it last moved
    unsettled = word(0)  # samples until steady state
    supply_moving = word(0, SUPPLY_CALM_SAMPLES)  # samples until the supply counts as calm


@viper
def await_steady_state(mem: "Memory", reference_q15: int) -> None:
    """The gate. It looks at neither the error nor the duty, because a fault disturbs both."""
    guarded = mem.detection.detector == GUARDED
    # On a real stack nearly all of a move shows as a fault, so only a small one is let through.
    band_q15 = mem.detection.min_fault_q15 >> 2 if guarded else 0
    moved = magnitude(reference_q15 - mem.beta.anchor_q15) > band_q15
    # A fault can touch a duty limit for a moment; only an unreachable setpoint stays there.
    if moved or mem.law.saturated == mem.tuning.saturation_samples:
        mem.beta.anchor_q15 = reference_q15
        mem.beta.unsettled = mem.detection.settle_samples
        if guarded:
            forget_beta(mem)
        else:
            mem.fault.flagged = 0
    elif mem.beta.unsettled:
        mem.beta.unsettled -= 1


@viper
def await_calm_supply(mem: "Memory", supply_q15: int) -> None:
    """A supply that moves by 3 % within 16 samples really moves the current: no fault."""
    lead_q23 = (supply_q15 << 8) - mem.beta.mean_supply_q23
    mem.beta.mean_supply_q23 += lead_q23 >> 4
    if magnitude(lead_q23) > supply_q15 << 3:
        mem.beta.supply_moving = SUPPLY_CALM_SAMPLES
    elif mem.beta.supply_moving:
        mem.beta.supply_moving -= 1


@viper
def forget_beta(mem: "Memory") -> None:
    mem.beta.latched_current_q15 = 0
    mem.beta.latched_drive_q16 = 0


@viper
def latch_beta(mem: "Memory", current_q15: int, drive_q16: int) -> None:
    """Average the operating point, and keep it as beta_i once it is steady."""
    mem.beta.mean_current_q23 += ((current_q15 << 8) - mem.beta.mean_current_q23) >> LATCH_SHIFT
    mem.beta.mean_drive_q24 += ((drive_q16 << 8) - mem.beta.mean_drive_q24) >> LATCH_SHIFT
    current_i_q15 = (mem.beta.mean_current_q23 + 255) >> 8  # rounded up: the averages round down
    drive_i_q16 = (mem.beta.mean_drive_q24 + 255) >> 8
    if mem.beta.unsettled == 0 and current_i_q15 >= LATCH_MIN and drive_i_q16 >= LATCH_MIN:
        mem.beta.latched_current_q15 = current_i_q15
        mem.beta.latched_drive_q16 = drive_i_q16
        mem.drift.level_q29 = 0


@viper
def beta_residual(mem: "Memory", current_q15: int, drive_q16: int) -> int:
    """r / (1 - beta), with beta updated from V_RES. The product is under 2^15 * 2^16."""
    expected_q15 = mem.beta.latched_current_q15 * drive_q16 // mem.beta.latched_drive_q16
    return current_q15 - clamp(expected_q15 + (mem.drift.level_q29 >> 14), 0, CURRENT_MAX_Q15)


@viper
def without_fault(mem: "Memory", current_q15: int) -> int:
    """y_m - f_hat while a fault is flagged."""
    if mem.fault.flagged:
        return clamp(current_q15 - ((mem.fault.estimate_q23 + 128) >> 8), -CURRENT_MAX_Q15, CURRENT_MAX_Q15)
    return current_q15


@viper
def is_jump(mem: "Memory", residual_q15: int) -> bool:
    """On a real stack the loop soon hides most of a fault from beta, so its first moments must count unfiltered."""
    streak = mem.fault.suspicion + 1 if magnitude(residual_q15) >> 1 > mem.detection.min_fault_q15 else 0
    mem.fault.suspicion = streak & (JUMP_SAMPLES - 1)
    return streak == JUMP_SAMPLES


@viper
def judge_residual(mem: "Memory", current_q15: int, estimate_q15: int) -> None:
    """The threshold: |r| > rho."""
    mem.fault.watch = WATCHING
    if magnitude(estimate_q15) > mem.detection.min_fault_q15:
        raise_alarm(mem)
    elif mem.fault.flagged:
        await_recovery(mem, current_q15, estimate_q15)


@viper
def check_against_beta(mem: "Memory", current_q15: int, supply_q15: int, reference_q15: int) -> int:
    """Look for a fault, and return the current that the error is formed from."""
    drive_q16 = drive_of(mem.law.duties_q16[0], supply_q15)
    await_steady_state(mem, reference_q15)
    if mem.detection.detector == GUARDED:
        await_calm_supply(mem, supply_q15)
    mem.fault.watch = BLIND
    # While f_hat is not updated, the guarded detector goes on using the last one.
    if mem.beta.latched_drive_q16 and mem.beta.supply_moving == 0:
        residual_q15 = beta_residual(mem, current_q15, drive_q16)
        if mem.detection.detector == GUARDED and mem.fault.flagged == 0:
            jumped = is_jump(mem, residual_q15)
            if jumped:
                mem.fault.estimate_q23 = residual_q15 << 8
        estimate_q15 = estimate_fault(mem, residual_q15)
        mem.fault.residual_q15 = estimate_q15
        if mem.beta.unsettled == 0:
            judge_residual(mem, current_q15, estimate_q15)
    corrected_q15 = without_fault(mem, current_q15)
    if mem.beta.latched_drive_q16 == 0:
        latch_beta(mem, corrected_q15, drive_q16)
    return corrected_q15 if mem.detection.accommodate else current_q15
