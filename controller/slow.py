"""The slow tasks: drift tracking, and the virtual sensor's slow lags. Without a calibration only drift is left."""

from controller.drift import drift_at, learn_level, learn_tilt, settle_doubt, weigh_doubt, weigh_tilt
from controller.layout import (
    DRIFT_WEIGHT,
    ESTIMATE_Q23,
    FAULT,
    LAG_COUNT,
    LAGS_Q29,
    REFERENCE_Q15,
    SLOW_PULL,
    SLOW_TURNS,
    SUSPICION,
    TURN,
    VIRTUAL_Q23,
    WATCH,
    WATCHING,
)
from controller.native import Words, viper
from controller.virtual import advance_lag, lag_pull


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
        if (mem[FAULT] | mem[SUSPICION] | (mem[WATCH] ^ WATCHING)) == 0:
            estimate_q15 = mem[ESTIMATE_Q23] >> 8
            if turn == 4:
                learn_level(mem, estimate_q15)
            elif turn == 5:
                weigh_tilt(mem, estimate_q15)
            elif turn == 6:
                settle_doubt(mem)
            else:
                learn_tilt(mem)
    elif turn == 0:
        sum_slow_pull(mem)
    elif turn == 1:
        weigh_doubt(mem, mem[REFERENCE_Q15])
    else:
        advance_lag(mem, turn, mem[VIRTUAL_Q23] >> 8)
