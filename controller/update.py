"""One sample of control, and what happens between runs."""

from controller.beta import check_against_beta, forget_beta
from controller.estimator import estimate_f, fill_window
from controller.fault import BLIND, GUARDED, LEARNED, NO_DETECTOR
from controller.law import apply_command, drive_of, ip_law, slew_reference
from controller.learned import check_against_virtual
from controller.native import viper
from controller.slow import SLOW_TURNS, run_slow_task
from controller.virtual import FAST_LAG_COUNT, LAG_COUNT, advance_lag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from controller.memory import Memory


@viper
def step(mem: "Memory", current_q15: int, supply_q15: int) -> int:
    """Return the duty (0 to 65535) for a current of -32767 to 32767 and a supply of 0 to 32767."""
    last_reference_q15 = mem.law.reference_q15
    reference_q15 = slew_reference(mem)
    if mem.detection.detector == LEARNED:
        corrected_q15 = check_against_virtual(mem, current_q15, supply_q15, reference_q15)
        current_q15 = corrected_q15  # F too is estimated from the stand-in
    elif mem.detection.detector == NO_DETECTOR:
        corrected_q15 = current_q15
    else:
        corrected_q15 = check_against_beta(mem, current_q15, supply_q15, reference_q15)
    if mem.detection.detector >= GUARDED:
        run_slow_task(mem)
    minus_f_q16 = estimate_f(mem, current_q15)
    command_q16 = ip_law(mem, minus_f_q16, reference_q15 - last_reference_q15, corrected_q15 - reference_q15)
    return apply_command(mem, command_q16, supply_q15)


@viper
def rest(mem: "Memory") -> None:
    """Call this instead of `step` while the stage is off: the virtual stack discharges too."""
    mem.fault.watch = BLIND
    mem.law.reference_q15 = 0
    turn = (mem.slow.turn + 1) & (SLOW_TURNS - 1)
    mem.slow.turn = turn
    lag = 0
    while lag < LAG_COUNT:
        if lag < FAST_LAG_COUNT or lag == turn:
            advance_lag(mem, lag, 0)
        lag += 1


@viper
def resume(mem: "Memory", current_q15: int, supply_q15: int, duty_q16: int) -> None:
    """Take over without a bump from a stage that gives this current (0 or more) at this duty."""
    drive_q16 = drive_of(duty_q16, supply_q15)
    fill_window(mem, current_q15, drive_q16 if mem.tuning.feed_forward else duty_q16)
    mem.law.reference_q15 = current_q15
    mem.law.reference_q27 = current_q15 << 12
    mem.law.duties_q16[0] = duty_q16
    mem.law.duties_q16[1] = duty_q16
    mem.virtual.current_q23 = current_q15 << 8
    mem.virtual.last_drive_q16 = drive_q16
    mem.virtual.last_supply_q15 = supply_q15
    mem.virtual.supply_slope_q15 = 0
    mem.beta.mean_supply_q23 = supply_q15 << 8
    mem.beta.unsettled = mem.detection.settle_samples
    mem.drift.allowance_q29 = mem.drift_rates.at_start_q29


@viper
def trust_sensor(mem: "Memory") -> None:
    """Forget any fault, and the beta that it was found with."""
    mem.fault.flagged = 0
    mem.fault.suspicion = 0
    mem.fault.residual_q15 = 0
    mem.fault.estimate_q23 = 0
    forget_beta(mem)
