"""The trips. Each check returns a cause, or 0."""

from controller.law import drive_of
from controller.layout import (
    ACCOMMODATE,
    DETECTOR,
    DUTY_Q16,
    ESTIMATE_Q23,
    FAULT,
    LEARNED,
    RESIDUAL_Q15,
    WATCH,
    WATCHING,
)
from controller.native import Words, magnitude, viper
from h2board.causes import (
    CORRECTION_LIMIT,
    NO_CURRENT,
    NO_RESPONSE,
    OUTPUT_LIMIT,
    OVER_CURRENT,
    OVER_VOLTAGE,
    OVERRUN,
    REVERSE_CURRENT,
    SENSOR_FAULT,
    SENSOR_RAIL,
    SHORT_CIRCUIT,
)
from h2board.slots import (
    CAUSE,
    COLLAPSED,
    CURRENT_RAIL_HIGH_Q15,
    CURRENT_RAIL_LOW_Q15,
    LAST_READING_Q15,
    LAST_US,
    LATE_US,
    LEASE,
    LEASE_CAUSE,
    MAX_CORRECTION_Q15,
    MAX_DRIVE_Q16,
    MAX_LATE_US,
    MAX_START_DRIVE_Q16,
    MAX_UNANSWERED_DRIVE_Q16,
    MISSED,
    OFF,
    OVER_CURRENT_Q15,
    OVER_VOLTAGE_Q15,
    PERIOD_US,
    PHASE,
    REGULATING,
    REVERSE_CURRENT_Q15,
    SHORT_CIRCUIT_Q15,
    START_CURRENT_Q15,
    STARTING,
    STILL_DRIVE_Q24,
    STILL_READING_Q15,
    STOP_ON_FAULT,
    SUPPLY_RAIL_Q15,
    TRUSTED_Q15,
    UNANSWERED,
    WRAP,
)

COLLAPSE_TICKS = 5
ANSWER_TICKS = 6  # delay and filtering keep a healthy reading still for less than this


@viper
def trip(mem: Words, cause: int) -> None:
    """Disarm. The first cause is the one that is kept."""
    mem[PHASE] = OFF
    if mem[CAUSE] == 0:
        mem[CAUSE] = cause


@viper
def keep_time(mem: Words, now_us: int) -> None:
    """Count missed ticks, and trip when the ticks have fallen too far behind the clock."""
    elapsed_us = (now_us - mem[LAST_US]) & WRAP
    mem[LAST_US] = now_us
    period_us = mem[PERIOD_US]
    # One microsecond a tick is forgiven, so that rounding never adds up to a trip.
    late_us = mem[LATE_US] + elapsed_us - period_us - 1
    if late_us <= 0:
        late_us = 0
    else:
        if elapsed_us - period_us > period_us >> 1:
            mem[MISSED] = (mem[MISSED] + (elapsed_us - (period_us >> 1)) // period_us) & WRAP
        if mem[PHASE] == OFF:
            late_us = 0
        elif late_us > mem[MAX_LATE_US]:
            trip(mem, OVERRUN)
    mem[LATE_US] = late_us


@viper
def check_readings(mem: Words, current_q15: int, supply_q15: int) -> int:
    """On the raw readings, whatever the correction says. The rails lie beyond the limits."""
    if current_q15 >= mem[OVER_CURRENT_Q15]:
        return SENSOR_RAIL if current_q15 >= mem[CURRENT_RAIL_HIGH_Q15] else OVER_CURRENT
    if current_q15 <= mem[REVERSE_CURRENT_Q15]:
        return SENSOR_RAIL if current_q15 <= mem[CURRENT_RAIL_LOW_Q15] else REVERSE_CURRENT
    if supply_q15 >= mem[OVER_VOLTAGE_Q15]:
        return SENSOR_RAIL if supply_q15 >= mem[SUPPLY_RAIL_Q15] else OVER_VOLTAGE
    return 0


@viper
def spend_lease(mem: Words) -> None:
    """The main program, or the host, must keep showing that it could still stop the stage."""
    lease = mem[LEASE]
    if lease:
        mem[LEASE] = lease - 1
    elif mem[PHASE] != OFF:
        trip(mem, mem[LEASE_CAUSE])


@viper
def is_unaided(mem: Words) -> bool:
    """Whether the loop rests on the reading alone, with no virtual sensor ready to take over."""
    if mem[DETECTOR] == LEARNED and mem[ACCOMMODATE] and (mem[WATCH] == WATCHING or mem[FAULT]):
        return False
    return mem[PHASE] == REGULATING


@viper
def note_collapse(mem: Words, current_q15: int) -> None:
    """A reading that falls to nothing at once is a dead sensor or an open stack: do not chase it."""
    start_q15 = mem[START_CURRENT_Q15]
    if magnitude(current_q15) < start_q15 >> 1 and mem[LAST_READING_Q15] > start_q15 << 1:
        mem[COLLAPSED] += 1
    else:
        mem[COLLAPSED] = 0


@viper
def check_response(mem: Words, current_q15: int, drive_q16: int) -> int:
    """A loop around a stuck reading would raise the drive without end, or lower it until the leg shorts the stack."""
    if mem[COLLAPSED]:
        return NO_RESPONSE if mem[COLLAPSED] >= COLLAPSE_TICKS else 0
    rise_q24 = (drive_q16 << 8) - mem[STILL_DRIVE_Q24]
    cause = 0
    if magnitude(current_q15 - mem[STILL_READING_Q15]) > mem[START_CURRENT_Q15] >> 2:
        mem[STILL_READING_Q15] = current_q15
        mem[STILL_DRIVE_Q24] = drive_q16 << 8
        mem[UNANSWERED] = 0
    elif magnitude(rise_q24) >> 8 > mem[MAX_UNANSWERED_DRIVE_Q16]:
        mem[UNANSWERED] += 1
        if mem[UNANSWERED] >= ANSWER_TICKS:
            cause = NO_RESPONSE
    elif current_q15 != mem[LAST_READING_Q15]:
        # A stack that charges or cools needs slowly more drive, while a live reading flickers.
        mem[STILL_DRIVE_Q24] += rise_q24 >> 6
    mem[LAST_READING_Q15] = current_q15
    return cause


@viper
def check_fault(mem: Words, current_q15: int) -> int:
    """Not all that looks like a sensor fault may be accommodated."""
    residual_q15 = mem[RESIDUAL_Q15]
    if mem[FAULT] == 0:
        mem[TRUSTED_Q15] = current_q15 - residual_q15
        return 0
    if mem[STOP_ON_FAULT]:
        return SENSOR_FAULT
    if (
        residual_q15 > mem[SHORT_CIRCUIT_Q15]
        and residual_q15 << 1 > current_q15  # a short at least doubles the current
        and magnitude(current_q15 - mem[TRUSTED_Q15]) > mem[SHORT_CIRCUIT_Q15] >> 1  # a stuck reading does not move
    ):
        return SHORT_CIRCUIT
    if magnitude(mem[ESTIMATE_Q23]) >> 8 > mem[MAX_CORRECTION_Q15] and mem[ACCOMMODATE]:
        return CORRECTION_LIMIT
    return 0


@viper
def check_loop(mem: Words, current_q15: int, supply_q15: int, unaided: bool) -> int:
    """On what the controller made of the readings."""
    drive_q16 = drive_of(mem[DUTY_Q16], supply_q15)
    if drive_q16 > mem[MAX_DRIVE_Q16]:
        return OUTPUT_LIMIT
    if mem[PHASE] == STARTING and drive_q16 > mem[MAX_START_DRIVE_Q16]:
        return NO_CURRENT
    cause = check_fault(mem, current_q15)
    if unaided and cause == 0:
        return check_response(mem, current_q15, drive_q16)
    mem[STILL_READING_Q15] = -65536  # unlike any reading, so the watch starts afresh
    mem[LAST_READING_Q15] = current_q15
    return cause
