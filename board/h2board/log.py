"""A record of each tick: the HIL reply, the telemetry, and the samples before a trip.

docs/protocol.md gives the fields.
"""

from controller.layout import (
    ESTIMATE_Q23,
    FAULT,
    LATCHED_CURRENT_Q15,
    LATCHED_DRIVE_Q16,
    MARGIN_Q15,
    REFERENCE_Q15,
    RESIDUAL_Q15,
    WATCH,
)
from controller.native import Bytes, Words, viper
from h2board.slots import CAUSE, LIVE_RECORD, LOG, LOG_RECORDS, LOGGED, PHASE, RECORD_WORDS, TICKS, WRAP


@viper
def pair(low: int, high: int) -> int:
    """Two 16-bit fields. `low` is unsigned and `high` signed, so the word fits 32 signed bits."""
    return low | (high << 16)


@viper
def log_slot(number: int) -> int:
    return (number & (LOG_RECORDS - 1)) * RECORD_WORDS + LOG


@viper
def open_record(mem: Words) -> int:
    """Number this tick and say where its record goes. A latched trip freezes the log."""
    number = (mem[TICKS] + 1) & WRAP
    mem[TICKS] = number
    if mem[CAUSE]:
        return LIVE_RECORD
    mem[LOGGED] = number
    return log_slot(number)


@viper
def write_record(mem: Words, at: int, current_q15: int, supply_q15: int, duty_q16: int, outputs: int) -> None:
    mem[at] = pair(supply_q15, current_q15)
    mem[at + 1] = pair(duty_q16, mem[PHASE] | (mem[WATCH] << 3) | (mem[FAULT] << 5) | (mem[CAUSE] << 8))
    mem[at + 2] = pair(mem[REFERENCE_Q15], mem[ESTIMATE_Q23] >> 9)
    mem[at + 3] = pair(mem[MARGIN_Q15] >> 1, mem[RESIDUAL_Q15] >> 1)
    mem[at + 4] = pair(mem[LATCHED_DRIVE_Q16], mem[LATCHED_CURRENT_Q15])
    mem[at + 5] = outputs


def find_record(mem: Words, number: int) -> int:
    """Where a recent tick's record is. After a trip the latest stands for all that were not logged."""
    if mem[CAUSE] and 0 < (number - mem[LOGGED]) & WRAP <= WRAP >> 1:
        return LIVE_RECORD
    return log_slot(number)


@viper
def copy_words(out: Bytes, at: int, mem: Words, first: int, count: int) -> int:
    """Little-endian. Returns where the next byte goes."""
    end = at + (count << 2)
    while at < end:
        word = mem[first]
        first += 1
        out[at] = word & 255
        out[at + 1] = (word >> 8) & 255
        out[at + 2] = (word >> 16) & 255
        out[at + 3] = (word >> 24) & 255
        at += 4
    return end
