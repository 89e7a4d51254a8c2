"""Soft start, and the pause while the supply is low.

A synchronous leg at a low duty shorts a charged stack. So at first the gates are enabled during
the duty pulse only, which leaves the rest of the period to the diodes. Once current flows, the
enable pulse widens to the whole period.
"""

from controller.native import magnitude, viper
from controller.record import Record, word
from controller.scales import CURRENT_MAX_Q15, SUPPLY_MAX_Q15
from controller.update import resume, trust_sensor
from h2board.causes import ZERO_OFFSET
from h2board.stage import PAUSED, REGULATING, STARTING, WIDENING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory

WHOLE_PERIOD_Q16 = 65536


class Starting(Record):
    pause_supply_q15 = word(0, SUPPLY_MAX_Q15)
    resume_supply_q15 = word(0, SUPPLY_MAX_Q15)
    zero_tolerance_q15 = word(0, CURRENT_MAX_Q15)
    current_q15 = word(0, 1 << 14)  # the soft start ends once this flows
    rest_ticks = word(32)  # the stage stays off this long before each start
    widen_step_q16 = word(1, 2048)  # growth of the enable pulse per tick
    at_power_up = word(0, 1)


class Sequence(Record):
    rested = word(0)
    zero_reading_q23 = word(-1 << 23, 1 << 23)  # the mean reading while the gates are off
    enable_q16 = word(0, WHOLE_PERIOD_Q16)


def arm(mem: "BoardMemory") -> None:
    """From idle. The sensor is trusted anew, because it must pass the zero check."""
    trust_sensor(mem)
    mem.sequence.rested = 0
    mem.stage.phase = PAUSED


@viper
def await_start(mem: "BoardMemory", current_q15: int, supply_q15: int) -> int:
    """Returns a cause, or 0."""
    cause = 0
    mem.sequence.zero_reading_q23 += ((current_q15 << 8) - mem.sequence.zero_reading_q23) >> 3
    if supply_q15 < mem.starting.resume_supply_q15 or mem.stage.target_q15 == 0:
        mem.sequence.rested = 0
    elif mem.sequence.rested < mem.starting.rest_ticks:
        mem.sequence.rested += 1
    # A fault that is already known, and corrected, does not prevent a restart after a cloud.
    elif mem.fault.flagged == 0 and magnitude(mem.sequence.zero_reading_q23) >> 8 > mem.starting.zero_tolerance_q15:
        cause = ZERO_OFFSET
    else:
        resume(mem, 0, supply_q15, 0)
        mem.sequence.rested = 0
        mem.sequence.enable_q16 = 0
        mem.response.collapsed = 0
        mem.stage.phase = STARTING
    return cause


@viper
def soft_start(mem: "BoardMemory", current_q15: int) -> None:
    most_q15 = mem.starting.current_q15 << 1
    if mem.law.setpoint_q15 > most_q15:
        mem.law.setpoint_q15 = most_q15
    if mem.stage.phase == STARTING:
        if current_q15 - mem.fault.flagged * mem.fault.residual_q15 >= mem.starting.current_q15:
            mem.stage.phase = WIDENING
    else:
        mem.sequence.enable_q16 += mem.starting.widen_step_q16
        if mem.sequence.enable_q16 >= WHOLE_PERIOD_Q16:
            mem.sequence.enable_q16 = WHOLE_PERIOD_Q16
            mem.stage.phase = REGULATING


@viper
def follow_sequence(mem: "BoardMemory", current_q15: int, supply_q15: int) -> None:
    """While the gates are enabled."""
    target_q15 = mem.stage.target_q15
    mem.law.setpoint_q15 = target_q15
    if supply_q15 < mem.starting.pause_supply_q15 or (target_q15 | mem.law.reference_q15) == 0:
        mem.stage.phase = PAUSED
    elif mem.stage.phase != REGULATING:
        soft_start(mem, current_q15)
