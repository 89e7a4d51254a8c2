"""The learned detector: compare the reading with the virtual sensor, and stand in for a bad one."""

from controller.fault import await_recovery, estimate_fault, raise_alarm
from controller.layout import (
    ACCOMMODATE,
    CURRENT_HIGH_Q15,
    CURRENT_LOW_Q15,
    DOUBT_Q15,
    FAULT,
    MARGIN_Q15,
    MIN_FAULT_Q15,
    RESIDUAL_Q15,
    SUPPLY_HIGH_Q15,
    SUPPLY_LOW_Q15,
    SUSPICION,
    UNCALIBRATED,
    VIRTUAL_Q23,
    WATCH,
    WATCHING,
)
from controller.native import Words, magnitude, viper
from controller.virtual import predict_current, weigh_jolt

ALARM_SAMPLES = 4  # a single wild sample is ridden out, not reported


@viper
def is_calibrated(mem: Words, reference_q15: int, supply_q15: int) -> bool:
    # The differences are all positive exactly when none has its sign bit set.
    return (
        (reference_q15 - mem[CURRENT_LOW_Q15])
        | (mem[CURRENT_HIGH_Q15] - reference_q15)
        | (supply_q15 - mem[SUPPLY_LOW_Q15])
        | (mem[SUPPLY_HIGH_Q15] - supply_q15)
    ) >= 0


@viper
def follow_outside_range(mem: Words, current_q15: int, virtual_q15: int) -> int:
    """No alarm is raised or ended here. The model follows the reading unless that is known bad."""
    mem[WATCH] = UNCALIBRATED
    mem[SUSPICION] = 0
    if mem[FAULT] == 0:
        virtual_q15 = current_q15
        mem[VIRTUAL_Q23] = current_q15 << 8
    elif virtual_q15 < 0:
        virtual_q15 = 0  # a soft start conducts one way only
        mem[VIRTUAL_Q23] = 0
    return virtual_q15


@viper
def weigh_evidence(mem: Words, current_q15: int, residual_q15: int, estimate_q15: int) -> None:
    if magnitude(residual_q15) > mem[MIN_FAULT_Q15] + mem[MARGIN_Q15]:
        if mem[SUSPICION] < ALARM_SAMPLES - 1:
            mem[SUSPICION] += 1
        else:
            raise_alarm(mem)
    elif mem[SUSPICION]:
        mem[SUSPICION] -= 1
    elif mem[FAULT]:
        await_recovery(mem, current_q15, estimate_q15)


@viper
def check_against_virtual(mem: Words, current_q15: int, supply_q15: int, reference_q15: int) -> int:
    """Look for a fault, and return the current that both the error and F are formed from."""
    virtual_q15 = predict_current(mem, supply_q15)
    mem[MARGIN_Q15] = weigh_jolt(mem, supply_q15) + mem[DOUBT_Q15]
    if is_calibrated(mem, reference_q15, supply_q15):
        mem[WATCH] = WATCHING
    else:
        virtual_q15 = follow_outside_range(mem, current_q15, virtual_q15)
    residual_q15 = current_q15 - virtual_q15
    mem[RESIDUAL_Q15] = residual_q15
    estimate_q15 = estimate_fault(mem, residual_q15)
    if mem[WATCH] == WATCHING:
        weigh_evidence(mem, current_q15, residual_q15, estimate_q15)
    # The stand-in starts with the first suspect sample, so a jump never reaches the F window.
    if mem[ACCOMMODATE] and mem[FAULT] | mem[SUSPICION]:
        return virtual_q15
    return current_q15
