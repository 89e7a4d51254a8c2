"""One sample of control, and what happens between runs."""

from controller.beta import check_against_beta, forget_beta
from controller.estimator import estimate_f, fill_window
from controller.law import apply_command, drive_of, ip_law, slew_reference
from controller.layout import (
    ALLOWANCE_Q29,
    BLIND,
    DETECTOR,
    DUTY_Q16,
    ESTIMATE_Q23,
    FAST_LAG_COUNT,
    FAULT,
    FEED_FORWARD,
    GUARDED,
    LAG_COUNT,
    LAST_DRIVE_Q16,
    LAST_SUPPLY_Q15,
    LEARNED,
    MEAN_SUPPLY_Q23,
    NO_DETECTOR,
    OLDER_DUTY_Q16,
    REFERENCE_Q15,
    REFERENCE_Q27,
    RESIDUAL_Q15,
    SETTLE_SAMPLES,
    SLOW_TURNS,
    START_DRIFT_Q29,
    SUPPLY_SLOPE_Q15,
    SUSPICION,
    TURN,
    UNSETTLED,
    VIRTUAL_Q23,
    WATCH,
)
from controller.learned import check_against_virtual
from controller.native import Words, viper
from controller.slow import run_slow_task
from controller.virtual import advance_lag


@viper
def step(mem: Words, current_q15: int, supply_q15: int) -> int:
    """Return the duty (0 to 65535) for a current of -32767 to 32767 and a supply of 0 to 32767."""
    last_reference_q15 = mem[REFERENCE_Q15]
    reference_q15 = slew_reference(mem)
    if mem[DETECTOR] == LEARNED:
        corrected_q15 = check_against_virtual(mem, current_q15, supply_q15, reference_q15)
        current_q15 = corrected_q15  # F too is estimated from the stand-in
    elif mem[DETECTOR] == NO_DETECTOR:
        corrected_q15 = current_q15
    else:
        corrected_q15 = check_against_beta(mem, current_q15, supply_q15, reference_q15)
    if mem[DETECTOR] >= GUARDED:
        run_slow_task(mem)
    minus_f_q16 = estimate_f(mem, current_q15)
    command_q16 = ip_law(mem, minus_f_q16, reference_q15 - last_reference_q15, corrected_q15 - reference_q15)
    return apply_command(mem, command_q16, supply_q15)


@viper
def rest(mem: Words) -> None:
    """Call this instead of `step` while the stage is off: the virtual stack discharges too."""
    mem[WATCH] = BLIND
    mem[REFERENCE_Q15] = 0
    turn = (mem[TURN] + 1) & (SLOW_TURNS - 1)
    mem[TURN] = turn
    lag = 0
    while lag < LAG_COUNT:
        if lag < FAST_LAG_COUNT or lag == turn:
            advance_lag(mem, lag, 0)
        lag += 1


@viper
def resume(mem: Words, current_q15: int, supply_q15: int, duty_q16: int) -> None:
    """Take over without a bump from a stage that gives this current (0 or more) at this duty."""
    drive_q16 = drive_of(duty_q16, supply_q15)
    fill_window(mem, current_q15, drive_q16 if mem[FEED_FORWARD] else duty_q16)
    mem[REFERENCE_Q15] = current_q15
    mem[REFERENCE_Q27] = current_q15 << 12
    mem[DUTY_Q16] = duty_q16
    mem[OLDER_DUTY_Q16] = duty_q16
    mem[VIRTUAL_Q23] = current_q15 << 8
    mem[LAST_DRIVE_Q16] = drive_q16
    mem[LAST_SUPPLY_Q15] = supply_q15
    mem[SUPPLY_SLOPE_Q15] = 0
    mem[MEAN_SUPPLY_Q23] = supply_q15 << 8
    mem[UNSETTLED] = mem[SETTLE_SAMPLES]
    mem[ALLOWANCE_Q29] = mem[START_DRIFT_Q29]


@viper
def trust_sensor(mem: Words) -> None:
    """Forget any fault, and the beta that it was found with."""
    mem[FAULT] = 0
    mem[SUSPICION] = 0
    mem[RESIDUAL_Q15] = 0
    mem[ESTIMATE_Q23] = 0
    forget_beta(mem)
