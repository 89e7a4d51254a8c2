"""The learned detector: compare the reading with the virtual sensor, and stand in for a bad one."""

from controller.drift import drift_at, learn_level, learn_tilt, settle_doubt, weigh_doubt
from controller.fault import await_recovery, estimate_fault, raise_alarm
from controller.layout import (
    ACCOMMODATE,
    CURRENT_HIGH_Q15,
    CURRENT_LOW_Q15,
    DOUBT_Q15,
    DRIFT_WEIGHT,
    ESTIMATE_Q23,
    FAULT,
    LAG_COUNT,
    LAGS_Q29,
    MARGIN_Q15,
    MIN_FAULT_Q15,
    REFERENCE_Q15,
    RESIDUAL_Q15,
    SLOW_PULL,
    SLOW_TURNS,
    SUPPLY_HIGH_Q15,
    SUPPLY_LOW_Q15,
    SUSPICION,
    TURN,
    UNCALIBRATED,
    VIRTUAL_Q23,
    WATCH,
    WATCHING,
)
from controller.native import Words, magnitude, viper
from controller.virtual import advance_lag, lag_pull, predict_current, weigh_jolt

ALARM_SAMPLES = 4  # a single wild sample is ridden out, not reported


@viper
def sum_slow_pull(mem: Words) -> None:
    mem[SLOW_PULL] = drift_at(mem, mem[REFERENCE_Q15]) * mem[DRIFT_WEIGHT] + lag_pull(mem, 2) + lag_pull(mem, 3)


def assume_steady(mem: Words) -> None:
    """With no history to go on, take it that the present reference has always held."""
    for lag in range(LAG_COUNT):
        mem[LAGS_Q29 + lag] = mem[REFERENCE_Q15] << 14
    sum_slow_pull(mem)


@viper
def run_slow_task(mem: Words) -> None:
    """Work on time scales of a second or more takes turns, which keeps the longest step short."""
    turn = (mem[TURN] + 1) & (SLOW_TURNS - 1)
    mem[TURN] = turn
    if turn & 4:
        # A fault must never be learned, nor anything outside the calibrated range.
        if (mem[FAULT] | mem[SUSPICION]) == 0 and mem[WATCH] == WATCHING:
            if turn == 4:
                learn_tilt(mem, mem[ESTIMATE_Q23] >> 8)
            elif turn == 5:
                learn_level(mem, mem[ESTIMATE_Q23] >> 8)
            elif turn == 6:
                settle_doubt(mem)
    elif turn == 0:
        sum_slow_pull(mem)
    elif turn == 1:
        weigh_doubt(mem, mem[REFERENCE_Q15])
    else:
        advance_lag(mem, turn, mem[VIRTUAL_Q23] >> 8)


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
    elif virtual_q15 < 0:
        virtual_q15 = 0  # a soft start conducts one way only
    else:
        return virtual_q15
    mem[VIRTUAL_Q23] = virtual_q15 << 8
    return virtual_q15


@viper
def weigh_evidence(mem: Words, residual_q15: int, estimate_q15: int) -> None:
    if magnitude(residual_q15) > mem[MIN_FAULT_Q15] + mem[MARGIN_Q15]:
        if mem[SUSPICION] < ALARM_SAMPLES - 1:
            mem[SUSPICION] += 1
        else:
            raise_alarm(mem)
    elif mem[SUSPICION]:
        mem[SUSPICION] -= 1
    elif mem[FAULT]:
        await_recovery(mem, estimate_q15)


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
        weigh_evidence(mem, residual_q15, estimate_q15)
    run_slow_task(mem)
    # The stand-in starts with the first suspect sample, so a jump never reaches the F window.
    if mem[ACCOMMODATE] and mem[FAULT] | mem[SUSPICION]:
        return virtual_q15
    return current_q15
