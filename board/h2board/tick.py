"""The tick: ADC counts in, PWM counts out. The same one serves simulation, HIL and the bench."""

from array import array

from controller.layout import DUTY_Q16
from controller.native import Words, viper
from controller.update import rest, step
from h2board.log import open_record, pair, write_record
from h2board.protection import check_loop, check_readings, is_unaided, note_collapse, trip
from h2board.sequence import await_start, follow_sequence
from h2board.slots import (
    BOARD_WORDS,
    COLLAPSED,
    CURRENT_GAIN,
    CURRENT_ZERO,
    ENABLE_Q16,
    OFF,
    PAUSED,
    PHASE,
    PWM_CARRY,
    PWM_STEPS,
    STARTING,
    SUPPLY_GAIN,
    SUPPLY_ZERO,
)


def blank_memory() -> Words:
    return array("i", bytes(4 * BOARD_WORDS))


@viper
def current_of(mem: Words, count: int) -> int:
    return (count * mem[CURRENT_GAIN] + mem[CURRENT_ZERO]) >> 12


@viper
def supply_of(mem: Words, count: int) -> int:
    supply_q15 = (count * mem[SUPPLY_GAIN] + mem[SUPPLY_ZERO]) >> 12
    return supply_q15 if supply_q15 > 0 else 0


@viper
def modulate(mem: Words, duty_q16: int) -> int:
    """One PWM step is a large share of an ampere, so what rounding drops is carried forward."""
    steps = mem[PWM_STEPS]
    owed_q16 = duty_q16 * steps + mem[PWM_CARRY]
    mem[PWM_CARRY] = owed_q16 & 65535
    duty_count = owed_q16 >> 16
    enable_count = (mem[ENABLE_Q16] * steps) >> 16
    return pair(duty_count, enable_count if enable_count > duty_count else duty_count)


@viper
def regulate(mem: Words, current_q15: int, supply_q15: int) -> int:
    """Step the controller and check what it did. Returns a cause, or 0."""
    unaided = is_unaided(mem)
    if unaided:
        note_collapse(mem, current_q15)
    if mem[COLLAPSED] == 0:
        step(mem, current_q15, supply_q15)
    return check_loop(mem, current_q15, supply_q15, unaided)


@viper
def supervise(mem: Words, current_q15: int, supply_q15: int) -> int:
    """While armed. Returns a cause, or 0."""
    cause = check_readings(mem, current_q15, supply_q15)
    if cause == 0:
        if mem[PHASE] == PAUSED:
            cause = await_start(mem, current_q15, supply_q15)
        else:
            follow_sequence(mem, current_q15, supply_q15)
            if mem[PHASE] != PAUSED:
                cause = regulate(mem, current_q15, supply_q15)
    return cause


@viper
def tick(mem: Words, current_count: int, supply_count: int) -> int:
    """Counts are 0 to 4095. Returns the duty count, with the enable count 16 bits above it."""
    record = open_record(mem)
    current_q15 = current_of(mem, current_count)
    supply_q15 = supply_of(mem, supply_count)
    if mem[PHASE] != OFF:
        cause = supervise(mem, current_q15, supply_q15)
        if cause:
            trip(mem, cause)
    duty_q16 = 0
    outputs = 0
    if mem[PHASE] >= STARTING:
        duty_q16 = mem[DUTY_Q16]
        outputs = modulate(mem, duty_q16)
    else:
        rest(mem)
    write_record(mem, record, current_q15, supply_q15, duty_q16, outputs)
    return outputs
