"""The trips. Each check returns a cause, or 0."""

from controller.fault import LEARNED, WATCHING
from controller.law import drive_of
from controller.native import magnitude, viper
from controller.record import Record, word
from controller.scales import CURRENT_MAX_Q15, SUPPLY_MAX_Q15
from h2board.causes import (
    CORRECTION_LIMIT,
    NO_CURRENT,
    NO_RESPONSE,
    OUTPUT_LIMIT,
    OVER_CURRENT,
    OVER_VOLTAGE,
    REVERSE_CURRENT,
    SENSOR_FAULT,
    SENSOR_RAIL,
    SHORT_CIRCUIT,
)
from h2board.stage import REGULATING, STARTING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory

NO_LIMIT = 1 << 17  # beyond any current or drive
COLLAPSE_TICKS = 5
ANSWER_TICKS = 6  # delay and filtering keep a healthy reading still for less than this


class Limits(Record):
    over_current_q15 = word(0, CURRENT_MAX_Q15)
    reverse_current_q15 = word(-CURRENT_MAX_Q15, 0)
    over_voltage_q15 = word(0, SUPPLY_MAX_Q15)
    over_stack_q15 = word(0, SUPPLY_MAX_Q15)  # on the third sensor
    current_rail_low_q15 = word(-CURRENT_MAX_Q15, 0)
    current_rail_high_q15 = word(0, CURRENT_MAX_Q15)
    supply_rail_q15 = word(0, SUPPLY_MAX_Q15)
    max_setpoint_q15 = word(0, CURRENT_MAX_Q15)
    max_correction_q15 = word(0, NO_LIMIT)
    short_circuit_q15 = word(0, NO_LIMIT)
    max_start_drive_q16 = word(0, NO_LIMIT)
    max_drive_q16 = word(0, NO_LIMIT)
    max_unanswered_drive_q16 = word(0, NO_LIMIT)
    stop_on_fault = word(0, 1)


class Response(Record):
    trusted_q15 = word(-1 << 17, 1 << 17)  # the expected current just before an alarm
    last_reading_q15 = word(-CURRENT_MAX_Q15, CURRENT_MAX_Q15)
    collapsed = word(0, COLLAPSE_TICKS)  # ticks since the reading fell to nothing
    still_reading_q15 = word(-65536, CURRENT_MAX_Q15)  # the reading and the drive when the reading last moved
    still_drive_q24 = word(0, 1 << 24)
    unanswered = word(0, ANSWER_TICKS)  # ticks since then with the drive too far from that


@viper
def check_readings(mem: "BoardMemory", current_q15: int, supply_q15: int) -> int:
    """On the raw readings, whatever the correction says. The rails lie beyond the limits."""
    if current_q15 >= mem.limits.over_current_q15:
        return SENSOR_RAIL if current_q15 >= mem.limits.current_rail_high_q15 else OVER_CURRENT
    if current_q15 <= mem.limits.reverse_current_q15:
        return SENSOR_RAIL if current_q15 <= mem.limits.current_rail_low_q15 else REVERSE_CURRENT
    if supply_q15 >= mem.limits.over_voltage_q15:
        return SENSOR_RAIL if supply_q15 >= mem.limits.supply_rail_q15 else OVER_VOLTAGE
    return 0


@viper
def is_unaided(mem: "BoardMemory") -> bool:
    """Whether the loop rests on the reading alone, with no virtual sensor ready to take over."""
    if (
        mem.detection.detector == LEARNED
        and mem.detection.accommodate
        and (mem.fault.watch == WATCHING or mem.fault.flagged)
    ):
        return False
    return mem.stage.phase == REGULATING


@viper
def note_collapse(mem: "BoardMemory", current_q15: int) -> None:
    """A reading that falls to nothing at once is a dead sensor or an open stack: do not chase it."""
    start_q15 = mem.starting.current_q15
    if magnitude(current_q15) < start_q15 >> 1 and mem.response.last_reading_q15 > start_q15 << 1:
        mem.response.collapsed += 1
    else:
        mem.response.collapsed = 0


@viper
def check_response(mem: "BoardMemory", current_q15: int, drive_q16: int) -> int:
    """A loop around a stuck reading would raise the drive without end, or lower it until the leg shorts the stack."""
    if mem.response.collapsed:
        return NO_RESPONSE if mem.response.collapsed >= COLLAPSE_TICKS else 0
    rise_q24 = (drive_q16 << 8) - mem.response.still_drive_q24
    cause = 0
    if magnitude(current_q15 - mem.response.still_reading_q15) > mem.starting.current_q15 >> 2:
        mem.response.still_reading_q15 = current_q15
        mem.response.still_drive_q24 = drive_q16 << 8
        mem.response.unanswered = 0
    elif magnitude(rise_q24) >> 8 > mem.limits.max_unanswered_drive_q16:
        mem.response.unanswered += 1
        if mem.response.unanswered >= ANSWER_TICKS:
            cause = NO_RESPONSE
    elif current_q15 != mem.response.last_reading_q15:
        # A stack that charges or cools needs slowly more drive, while a live reading flickers.
        mem.response.still_drive_q24 += rise_q24 >> 6
    mem.response.last_reading_q15 = current_q15
    return cause


@viper
def check_fault(mem: "BoardMemory", current_q15: int) -> int:
    """Not all that looks like a sensor fault may be accommodated."""
    residual_q15 = mem.fault.residual_q15
    if mem.fault.flagged == 0:
        mem.response.trusted_q15 = current_q15 - residual_q15
        return 0
    if mem.limits.stop_on_fault:
        return SENSOR_FAULT
    if (
        residual_q15 > mem.limits.short_circuit_q15
        and residual_q15 << 1 > current_q15  # a short at least doubles the current
        and magnitude(current_q15 - mem.response.trusted_q15)
        > mem.limits.short_circuit_q15 >> 1  # a stuck reading does not move
    ):
        return SHORT_CIRCUIT
    if magnitude(mem.fault.estimate_q23) >> 8 > mem.limits.max_correction_q15 and mem.detection.accommodate:
        return CORRECTION_LIMIT
    return 0


@viper
def check_loop(mem: "BoardMemory", current_q15: int, supply_q15: int, unaided: bool) -> int:
    """On what the controller made of the readings."""
    drive_q16 = drive_of(mem.law.duties_q16[0], supply_q15)
    if drive_q16 > mem.limits.max_drive_q16:
        return OUTPUT_LIMIT
    if mem.stage.phase == STARTING and drive_q16 > mem.limits.max_start_drive_q16:
        return NO_CURRENT
    cause = check_fault(mem, current_q15)
    if unaided and cause == 0:
        return check_response(mem, current_q15, drive_q16)
    mem.response.still_reading_q15 = -65536  # unlike any reading, so the watch starts afresh
    mem.response.last_reading_q15 = current_q15
    return cause
