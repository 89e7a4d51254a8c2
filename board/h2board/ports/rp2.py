"""Raspberry Pi Pico and Pico 2, through the registers.

GPIO n and n + 16 carry the same PWM output. The legs are in antiphase, so p's high switch shares
output A with s's low switch, and the other two share the inverted output B. One register write
then changes all four gates together, and no wrap of the counter can fall between two of them.
"""

import sys
import time

import machine

from controller.native import Words, ptr32, viper
from h2board.causes import EXCEPTION
from h2board.protection import keep_time, spend_lease, trip
from h2board.slots import (
    BOARD,
    CURRENT_PIN,
    DEAD_TIME_NS,
    DRIVER_SLOTS,
    ENABLE_PIN,
    GATE_PINS,
    LAST_US,
    PERIOD_US,
    PHASE,
    PICO,
    PICO2,
    PWM_HZ,
    PWM_STEPS,
    STARTING,
    SUPPLY_PIN,
    WRAP,
)
from h2board.tick import tick

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Register blocks, as address >> 12: pin control, PWM, ADC, timer, watchdog; then PWM's EN offset.
RP2040 = (0x40014, 0x40050, 0x4004C, 0x40054, 0x40058, 0xA0)
RP2350 = (0x40028, 0x400A8, 0x400A0, 0x400B0, 0x400D8, 0xF0)
SET_BITS = 0x2000
CLEAR_BITS = 0x3000
SLICE_SIZE = 0x14
PHASE_CORRECT = 2
INVERT_B = 8
FUNCTION_PWM = 4
FUNCTION_GPIO = 5
FIRST_ADC_PIN = 26
ADC_START = 5  # EN and START_ONCE
ADC_READY = 256
WATCHDOG_MS = 100

# What the interrupt needs, kept in the memory because an address is no small integer.
ADC_AT = DRIVER_SLOTS
CLOCK_AT = DRIVER_SLOTS + 1
FEED_AT = DRIVER_SLOTS + 2
FEED_VALUE = DRIVER_SLOTS + 3
GATE_COMPARE_AT = DRIVER_SLOTS + 4
ENABLE_COMPARE_AT = DRIVER_SLOTS + 5
DEAD_COUNTS = DRIVER_SLOTS + 6
PIN_FUNCTION = DRIVER_SLOTS + 7
PIN_CONTROLS_AT = DRIVER_SLOTS + 8  # the enable line's first, then up to four more, then 0

# Both exist before the timer starts: adding a global while an interrupt reads one is not safe.
_memory: "Any" = None
_tick: "Any" = tick  # called through this name, so that it is not inlined a second time


@viper
def select_function(mem: Words, function: int) -> None:
    """As GPIO every pin is low, at once. A stopped PWM would freeze at either level."""
    mem[PIN_FUNCTION] = function
    at = PIN_CONTROLS_AT
    while mem[at]:
        ptr32(mem[at])[0] = function
        at += 1


@viper
def start_conversion(mem: Words, pin: int) -> None:
    ptr32(mem[ADC_AT])[0] = ((pin - FIRST_ADC_PIN) << 12) | ADC_START


@viper
def finish_conversion(mem: Words) -> int:
    adc = ptr32(mem[ADC_AT])
    while (adc[0] & ADC_READY) == 0:
        pass
    return adc[1]


@viper
def write_pwm(mem: Words, outputs: int) -> None:
    """Output B is inverted and turns on later than A turns off: that gap is the dead time."""
    duty_count = outputs & 65535
    enable_count = outputs >> 16
    ptr32(mem[GATE_COMPARE_AT])[0] = duty_count | ((duty_count + mem[DEAD_COUNTS]) << 16)
    ptr32(mem[ENABLE_COMPARE_AT])[0] = enable_count | (enable_count << 16)
    function = FUNCTION_PWM if mem[PHASE] >= STARTING else FUNCTION_GPIO
    if function != mem[PIN_FUNCTION]:
        select_function(mem, function)


@viper
def interrupt(timer: object) -> None:
    memory = _memory
    mem = ptr32(memory)
    # Each conversion takes 2 us, which is spent on something else.
    start_conversion(mem, mem[CURRENT_PIN])
    keep_time(mem, ptr32(mem[CLOCK_AT])[0] & WRAP)
    current_count = finish_conversion(mem)
    start_conversion(mem, mem[SUPPLY_PIN])
    spend_lease(mem)
    ptr32(mem[FEED_AT])[0] = mem[FEED_VALUE]
    supply_count = finish_conversion(mem)
    outputs = 0
    try:
        outputs = int(_tick(memory, current_count, supply_count))
    except BaseException:  # left alone, it would stop the timer with the PWM still running
        trip(mem, EXCEPTION)
    write_pwm(mem, outputs)


class Driver:
    timer_kind = "hard"
    ctrl_c = False

    def __init__(self, mem: Words) -> None:
        global _memory
        _memory = self._mem = mem
        is_rp2350 = "RP2350" in sys.implementation._machine
        if mem[BOARD] != (PICO2 if is_rp2350 else PICO):
            raise ValueError("settings of another board")
        blocks = RP2350 if is_rp2350 else RP2040
        at = PIN_CONTROLS_AT
        for slot in range(ENABLE_PIN, GATE_PINS + 4):
            if mem[slot] >= 0:
                machine.Pin(mem[slot], machine.Pin.OUT, value=0)
                mem[at] = (blocks[0] << 12) + 4 + 8 * mem[slot]
                at += 1
        self._set_up_pwm(blocks[1] << 12, blocks[5])
        for slot in (CURRENT_PIN, SUPPLY_PIN):
            machine.ADC(machine.Pin(mem[slot]))  # by pin: a channel number would leave the pull-down on
        self._watchdog_at = blocks[4] << 12
        mem[ADC_AT] = blocks[2] << 12
        mem[CLOCK_AT] = (blocks[3] << 12) + 0x28
        mem[FEED_AT] = self._watchdog_at + 4
        mem[FEED_VALUE] = WATCHDOG_MS * (1000 if is_rp2350 else 2000)  # the RP2040 counts twice a microsecond
        self._timer = machine.Timer()

    def _set_up_pwm(self, pwm_at: int, enable_offset: int) -> None:
        mem = self._mem
        # Dead time on both edges needs a counter that runs up and down, at half the resolution.
        centred = mem[DEAD_TIME_NS] > 0
        mem[PWM_STEPS] = machine.freq() // mem[PWM_HZ] >> centred
        if not 100 <= mem[PWM_STEPS] < 1 << 14:
            raise ValueError("pwm_hz")
        mem[DEAD_COUNTS] = -(-mem[DEAD_TIME_NS] * (machine.freq() // 1000) // 1000000)
        slices = 0
        for pin_slot, compare_slot, invert in (
            (GATE_PINS, GATE_COMPARE_AT, INVERT_B),
            (ENABLE_PIN, ENABLE_COMPARE_AT, 0),
        ):
            number = mem[pin_slot] >> 1 & 7
            slice_at = pwm_at + number * SLICE_SIZE
            # CSR, DIV, CTR, CC and TOP.
            for word, value in enumerate((invert | PHASE_CORRECT * centred, 16, 0, 0, mem[PWM_STEPS] - 1)):
                machine.mem32[slice_at + 4 * word] = value
            mem[compare_slot] = slice_at + 12
            slices |= 1 << number
        machine.mem32[pwm_at + SET_BITS + enable_offset] = slices  # one write starts both in step

    def start_timer(self) -> None:
        self._timer.deinit()
        self._mem[LAST_US] = time.ticks_us()  # type: ignore[attr-defined]
        self._timer.init(period=self._mem[PERIOD_US], tick_hz=1000000, callback=interrupt, hard=True)

    def arm(self) -> None:
        machine.WDT(timeout=WATCHDOG_MS)

    def disarm(self) -> None:
        select_function(self._mem, FUNCTION_GPIO)
        # Stopping the watchdog lets an idle board be flashed at leisure.
        machine.mem32[self._watchdog_at + CLEAR_BITS] = 1 << 30

    def close(self) -> None:
        self._timer.deinit()

    def remember(self, word: int) -> None:
        machine.mem32[self._watchdog_at + 12] = word  # SCRATCH0

    def recall(self) -> int:
        return int(machine.mem32[self._watchdog_at + 12])
