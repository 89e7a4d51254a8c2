"""Soft start, and the pause while the supply is low.

A synchronous leg at a low duty shorts a charged stack. So at first the gates are enabled during
the duty pulse only, which leaves the rest of the period to the diodes. Once current flows, the
enable pulse widens to the whole period.
"""

from controller.layout import FAULT, REFERENCE_Q15, RESIDUAL_Q15, SETPOINT_Q15
from controller.native import Words, magnitude, viper
from controller.update import resume, trust_sensor
from h2board.causes import ZERO_OFFSET
from h2board.slots import (
    COLLAPSED,
    ENABLE_Q16,
    PAUSE_SUPPLY_Q15,
    PAUSED,
    PHASE,
    REGULATING,
    REST_TICKS,
    RESTED,
    RESUME_SUPPLY_Q15,
    START_CURRENT_Q15,
    STARTING,
    TARGET_Q15,
    WIDEN_STEP_Q16,
    WIDENING,
    ZERO_READING_Q23,
    ZERO_TOLERANCE_Q15,
)

WHOLE_PERIOD_Q16 = 65536


def arm(mem: Words) -> None:
    """From idle. The sensor is trusted anew, because it must pass the zero check."""
    trust_sensor(mem)
    mem[RESTED] = 0
    mem[PHASE] = PAUSED


@viper
def await_start(mem: Words, current_q15: int, supply_q15: int) -> int:
    """Returns a cause, or 0."""
    cause = 0
    mem[ZERO_READING_Q23] += ((current_q15 << 8) - mem[ZERO_READING_Q23]) >> 3
    if supply_q15 < mem[RESUME_SUPPLY_Q15] or mem[TARGET_Q15] == 0:
        mem[RESTED] = 0
    elif mem[RESTED] < mem[REST_TICKS]:
        mem[RESTED] += 1
    # A fault that is already known, and corrected, does not prevent a restart after a cloud.
    elif mem[FAULT] == 0 and magnitude(mem[ZERO_READING_Q23]) >> 8 > mem[ZERO_TOLERANCE_Q15]:
        cause = ZERO_OFFSET
    else:
        resume(mem, 0, supply_q15, 0)
        mem[RESTED] = 0
        mem[ENABLE_Q16] = 0
        mem[COLLAPSED] = 0
        mem[PHASE] = STARTING
    return cause


@viper
def soft_start(mem: Words, current_q15: int) -> None:
    most_q15 = mem[START_CURRENT_Q15] << 1
    if mem[SETPOINT_Q15] > most_q15:
        mem[SETPOINT_Q15] = most_q15
    if mem[PHASE] == STARTING:
        if current_q15 - mem[FAULT] * mem[RESIDUAL_Q15] >= mem[START_CURRENT_Q15]:
            mem[PHASE] = WIDENING
    else:
        mem[ENABLE_Q16] += mem[WIDEN_STEP_Q16]
        if mem[ENABLE_Q16] >= WHOLE_PERIOD_Q16:
            mem[ENABLE_Q16] = WHOLE_PERIOD_Q16
            mem[PHASE] = REGULATING


@viper
def follow_sequence(mem: Words, current_q15: int, supply_q15: int) -> None:
    """While the gates are enabled."""
    target_q15 = mem[TARGET_Q15]
    mem[SETPOINT_Q15] = target_q15
    if supply_q15 < mem[PAUSE_SUPPLY_Q15] or (target_q15 | mem[REFERENCE_Q15]) == 0:
        mem[PHASE] = PAUSED
    elif mem[PHASE] != REGULATING:
        soft_start(mem, current_q15)
