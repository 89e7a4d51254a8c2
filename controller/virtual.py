"""The learned virtual current sensor: a recursion on duty and supply, fitted by commissioning.

    i += b0 drive + b1 last_drive + c supply + curve(i) + sum of w_j lag_j(i) + g drift

The right side is called the pull. calibration.py scales its weights so that it fits 31 bits.
"""

from controller.law import drive_of
from controller.native import clamp, magnitude, viper
from controller.record import Record, word, words
from controller.scales import COMMAND_MAX_Q16, CURRENT_MAX_Q15, SUPPLY_MAX_Q15, SUPPLY_NOISE_Q15

TYPE_CHECKING = False
if TYPE_CHECKING:
    from controller.memory import Memory

VIRTUAL_MAX_Q23 = CURRENT_MAX_Q15 << 8
JOLT_MAX_Q15 = 65535
LAG_COUNT = 4
FAST_LAG_COUNT = 2  # the others are slow tasks
SEGMENT_COUNT = 16
SEGMENT_SHIFT = 11


class Virtual(Record):
    current_q23 = word(-VIRTUAL_MAX_Q23, VIRTUAL_MAX_Q23)
    last_supply_q15 = word(0, SUPPLY_MAX_Q15)
    supply_slope_q15 = word(-SUPPLY_MAX_Q15, SUPPLY_MAX_Q15)  # over the last sample; 0 with any other detector
    last_drive_q16 = word(0, COMMAND_MAX_Q16)
    jolt_q15 = word(0, JOLT_MAX_Q15)  # threshold margin after a jump of the supply
    slow_pull = word()  # the slow lags' and the drift's share of the pull
    lags_q29 = words(LAG_COUNT, -1 << 29, 1 << 29)  # low-passes of the virtual current, fastest first


class Model(Record):
    """calibration.py bounds the weights together, by the largest pull that they can give."""

    delay_samples = word(0, 1)
    drive_weight = word()
    last_drive_weight = word()
    supply_weight = word()
    drift_weight = word()
    pull_shift = word(0, 14)  # from the pull to Q23
    jolt_gain_q10 = word(0, 1 << 14)
    jolt_decay_q10 = word(0, 1 << 10)
    lag_rates = words(LAG_COUNT, 0, 1 << 14)
    lag_shifts = words(LAG_COUNT, 0, 12)
    lag_weights = words(LAG_COUNT)
    curve_offsets = words(SEGMENT_COUNT)  # a line for each segment of the current range
    curve_slopes = words(SEGMENT_COUNT)


@viper
def advance_lag(mem: "Memory", lag: int, current_q15: int) -> None:
    """A first-order low-pass. The difference is within 2^16 and the rate under 2^14."""
    state_q29 = mem.virtual.lags_q29[lag]
    rise = (current_q15 - (state_q29 >> 14)) * mem.model.lag_rates[lag]
    mem.virtual.lags_q29[lag] = state_q29 + (rise >> mem.model.lag_shifts[lag])


@viper
def lag_pull(mem: "Memory", lag: int) -> int:
    return (mem.virtual.lags_q29[lag] >> 14) * mem.model.lag_weights[lag]


@viper
def curve_pull(mem: "Memory", current_q15: int) -> int:
    segment = current_q15 >> SEGMENT_SHIFT if current_q15 > 0 else 0
    return mem.model.curve_offsets[segment] + mem.model.curve_slopes[segment] * current_q15


@viper
def predict_current(mem: "Memory", supply_q15: int) -> int:
    """Advance the virtual sensor over the sample period that just ended."""
    mean_supply_q15 = (supply_q15 + mem.virtual.last_supply_q15) >> 1
    drive_q16 = drive_of(mem.law.duties_q16[mem.model.delay_samples], mean_supply_q15)
    virtual_q23 = mem.virtual.current_q23
    virtual_q15 = virtual_q23 >> 8
    advance_lag(mem, 0, virtual_q15)
    advance_lag(mem, 1, virtual_q15)
    pull = (
        curve_pull(mem, virtual_q15)
        + drive_q16 * mem.model.drive_weight
        + mem.virtual.last_drive_q16 * mem.model.last_drive_weight
        + mean_supply_q15 * mem.model.supply_weight
        + lag_pull(mem, 0)
        + lag_pull(mem, 1)
        + mem.virtual.slow_pull
    )
    mem.virtual.last_drive_q16 = drive_q16
    virtual_q23 = clamp(virtual_q23 + (pull >> mem.model.pull_shift), -VIRTUAL_MAX_Q23, VIRTUAL_MAX_Q23)
    mem.virtual.current_q23 = virtual_q23
    return virtual_q23 >> 8


@viper
def weigh_jolt(mem: "Memory", supply_q15: int) -> int:
    """How wrong the prediction may be, because the supply bent somewhere between two samples."""
    slope_q15 = supply_q15 - mem.virtual.last_supply_q15
    kink_q15 = magnitude(slope_q15 - mem.virtual.supply_slope_q15)
    mem.virtual.last_supply_q15 = supply_q15
    mem.virtual.supply_slope_q15 = slope_q15
    jolt_q15 = (mem.virtual.jolt_q15 * mem.model.jolt_decay_q10) >> 10
    if kink_q15 > SUPPLY_NOISE_Q15:
        jolt_q15 += (
            drive_of(mem.law.duties_q16[mem.model.delay_samples], kink_q15 >> 1) * mem.model.jolt_gain_q10
        ) >> 10
        if jolt_q15 > JOLT_MAX_Q15:
            jolt_q15 = JOLT_MAX_Q15
    mem.virtual.jolt_q15 = jolt_q15
    return jolt_q15
