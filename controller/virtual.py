"""The learned virtual current sensor: a recursion on duty and supply, fitted by commissioning.

    i += b0 drive + b1 last_drive + c supply + curve(i) + sum of w_j lag_j(i) + g drift

The right side is called the pull. calibration.py scales its weights so that it fits 31 bits.
"""

from controller.law import drive_of
from controller.layout import (
    CURRENT_MAX_Q15,
    CURVE_OFFSETS,
    CURVE_SLOPES,
    DELAY_SAMPLES,
    DRIVE_WEIGHT,
    DUTY_Q16,
    JOLT_DECAY_Q10,
    JOLT_GAIN_Q10,
    JOLT_Q15,
    LAG_RATES,
    LAG_SHIFTS,
    LAG_WEIGHTS,
    LAGS_Q29,
    LAST_DRIVE_Q16,
    LAST_DRIVE_WEIGHT,
    LAST_SUPPLY_Q15,
    PULL_SHIFT,
    SEGMENT_SHIFT,
    SLOW_PULL,
    SUPPLY_NOISE_Q15,
    SUPPLY_SLOPE_Q15,
    SUPPLY_WEIGHT,
    VIRTUAL_Q23,
)
from controller.native import Words, clamp, magnitude, viper

VIRTUAL_MAX_Q23 = CURRENT_MAX_Q15 << 8
JOLT_MAX_Q15 = 65535


@viper
def advance_lag(mem: Words, lag: int, current_q15: int) -> None:
    """A first-order low-pass. The difference is within 2^16 and the rate under 2^14."""
    state_q29 = mem[LAGS_Q29 + lag]
    rise = (current_q15 - (state_q29 >> 14)) * mem[LAG_RATES + lag]
    mem[LAGS_Q29 + lag] = state_q29 + (rise >> mem[LAG_SHIFTS + lag])


@viper
def lag_pull(mem: Words, lag: int) -> int:
    return (mem[LAGS_Q29 + lag] >> 14) * mem[LAG_WEIGHTS + lag]


@viper
def curve_pull(mem: Words, current_q15: int) -> int:
    segment = current_q15 >> SEGMENT_SHIFT if current_q15 > 0 else 0
    return mem[CURVE_OFFSETS + segment] + mem[CURVE_SLOPES + segment] * current_q15


@viper
def predict_current(mem: Words, supply_q15: int) -> int:
    """Advance the virtual sensor over the sample period that just ended."""
    mean_supply_q15 = (supply_q15 + mem[LAST_SUPPLY_Q15]) >> 1
    drive_q16 = drive_of(mem[DUTY_Q16 + mem[DELAY_SAMPLES]], mean_supply_q15)
    virtual_q23 = mem[VIRTUAL_Q23]
    virtual_q15 = virtual_q23 >> 8
    advance_lag(mem, 0, virtual_q15)
    advance_lag(mem, 1, virtual_q15)
    pull = (
        curve_pull(mem, virtual_q15)
        + drive_q16 * mem[DRIVE_WEIGHT]
        + mem[LAST_DRIVE_Q16] * mem[LAST_DRIVE_WEIGHT]
        + mean_supply_q15 * mem[SUPPLY_WEIGHT]
        + lag_pull(mem, 0)
        + lag_pull(mem, 1)
        + mem[SLOW_PULL]
    )
    mem[LAST_DRIVE_Q16] = drive_q16
    virtual_q23 = clamp(virtual_q23 + (pull >> mem[PULL_SHIFT]), -VIRTUAL_MAX_Q23, VIRTUAL_MAX_Q23)
    mem[VIRTUAL_Q23] = virtual_q23
    return virtual_q23 >> 8


@viper
def weigh_jolt(mem: Words, supply_q15: int) -> int:
    """How wrong the prediction may be, because the supply bent somewhere between two samples."""
    slope_q15 = supply_q15 - mem[LAST_SUPPLY_Q15]
    kink_q15 = magnitude(slope_q15 - mem[SUPPLY_SLOPE_Q15])
    mem[LAST_SUPPLY_Q15] = supply_q15
    mem[SUPPLY_SLOPE_Q15] = slope_q15
    jolt_q15 = (mem[JOLT_Q15] * mem[JOLT_DECAY_Q10]) >> 10
    if kink_q15 > SUPPLY_NOISE_Q15:
        jolt_q15 += (drive_of(mem[DUTY_Q16 + mem[DELAY_SAMPLES]], kink_q15 >> 1) * mem[JOLT_GAIN_Q10]) >> 10
        if jolt_q15 > JOLT_MAX_Q15:
            jolt_q15 = JOLT_MAX_Q15
    mem[JOLT_Q15] = jolt_q15
    return jolt_q15
