"""The slow tasks: drift tracking, and the virtual sensor's slow lags. Without a calibration only drift is left."""

from controller.drift import drift_at, learn_level, learn_tilt, settle_doubt, weigh_doubt, weigh_tilt
from controller.fault import WATCHING
from controller.native import viper
from controller.record import Record, word
from controller.virtual import LAG_COUNT, advance_lag, lag_pull

TYPE_CHECKING = False
if TYPE_CHECKING:
    from controller.memory import Memory


SLOW_TURNS = 8  # each slow task runs once in this many samples


class Slow(Record):
    turn = word(0, SLOW_TURNS - 1)  # the task that ran last


@viper
def sum_slow_pull(mem: "Memory") -> None:
    mem.virtual.slow_pull = (
        drift_at(mem, mem.law.reference_q15) * mem.model.drift_weight + lag_pull(mem, 2) + lag_pull(mem, 3)
    )


def assume_steady(mem: "Memory") -> None:
    """With no history to go on, take it that the present reference has always held."""
    for lag in range(LAG_COUNT):
        mem.virtual.lags_q29[lag] = mem.law.reference_q15 << 14
    sum_slow_pull(mem)


@viper
def run_slow_task(mem: "Memory") -> None:
    """Work on time scales of a second or more takes turns, which keeps the longest step short."""
    turn = (mem.slow.turn + 1) & (SLOW_TURNS - 1)
    mem.slow.turn = turn
    if turn & 4:
        # A fault must never be learned, nor anything outside the calibrated range.
        if (mem.fault.flagged | mem.fault.suspicion | (mem.fault.watch ^ WATCHING)) == 0:
            estimate_q15 = mem.fault.estimate_q23 >> 8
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
        weigh_doubt(mem, mem.law.reference_q15)
    else:
        advance_lag(mem, turn, mem.virtual.current_q23 >> 8)
