"""The pyboard 1.x: TIM8 makes the gate signals and their dead time, TIM7 the tick.

A pin is stored as 16 * port + number, so that PC6 (Y1) is 38.
"""

import machine
import pyb
import stm

from h2board.pins import PYBOARD, output_pins
from h2board.ports.polled import PolledDriver

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from h2board.memory import BoardMemory

TIM8_FUNCTION = 3
UPDATE_DISABLE = 2  # in CR1
DEAD_TICKS_MAX = 1008


def _pin(number: int) -> "Any":
    return machine.Pin("ABC"[number >> 4] + str(number & 15))


def _dead_ticks(least: int) -> int:
    """The timer rounds down to steps of 2, 8 or 16 ticks, so round up to them first."""
    step = 1 if least < 128 else 2 if least < 256 else 8 if least < 512 else 16
    return -(-least // step) * step


class Driver(PolledDriver):
    timer_kind = "hard"
    watchdog_ms = 200

    def __init__(self, mem: "BoardMemory") -> None:
        if mem.pins.board != PYBOARD:
            raise ValueError("settings of another board")
        self._pins = tuple(_pin(number) for number in output_pins(mem))
        self.release_pins()
        super().__init__(mem, pyb.Timer(7))  # machine.Timer would silently run at 1 kHz at most
        pwm = pyb.Timer(8)
        mem.pwm.steps = pwm.source_freq() // mem.pwm.hz
        dead_ticks = _dead_ticks(-(-mem.pwm.dead_time_ns * (pwm.source_freq() // 1000) // 1000000))
        if not 100 <= mem.pwm.steps < 1 << 14 or dead_ticks > DEAD_TICKS_MAX:
            raise ValueError("pwm_hz or dead_time_s")
        pwm.init(prescaler=0, period=mem.pwm.steps - 1, deadtime=dead_ticks)
        self._leg_p = pwm.channel(1, pyb.Timer.PWM, pulse_width=0)
        self._leg_s = pwm.channel(2, pyb.Timer.PWM_INVERTED, pulse_width=0)
        self._enable = pwm.channel(3, pyb.Timer.PWM_INVERTED, pulse_width=0)  # inverted again at CH3N
        self._control_at = stm.TIM8 + stm.TIM_CR1  # no small integer, so it is made here
        self._current, self._supply = machine.ADC(_pin(mem.pins.current)), machine.ADC(_pin(mem.pins.supply))
        machine.RTC().datetime()  # starts the backup domain, which holds `remember`

    def read_current(self) -> int:
        return int(self._current.read_u16() >> 4)

    def read_supply(self) -> int:
        return int(self._supply.read_u16() >> 4)

    def write_pwm(self, duty_count: int, enable_count: int) -> None:
        # With updates held, the three widths take effect at one and the same wrap.
        control = stm.mem16[self._control_at]
        stm.mem16[self._control_at] = control | UPDATE_DISABLE
        self._leg_p.pulse_width(duty_count)
        self._leg_s.pulse_width(duty_count)
        self._enable.pulse_width(enable_count)
        stm.mem16[self._control_at] = control & ~UPDATE_DISABLE

    def attach_pins(self) -> None:
        self.write_pwm(0, 0)
        pyb.udelay(200)  # two of the longest periods, for the zero to take effect
        for pin in self._pins:
            pin.init(machine.Pin.ALT, alt=TIM8_FUNCTION)

    def release_pins(self) -> None:
        for pin in self._pins:
            pin.init(machine.Pin.OUT, value=0)

    def run_timer(self, callback: "Any") -> None:
        prescaler = self.timer.source_freq() // 1000000 - 1
        self.timer.init(prescaler=prescaler, period=self.mem.timing.period_us - 1, callback=callback)

    def remember(self, word: int) -> None:
        stm.mem32[stm.RTC + stm.RTC_BKP19R] = word

    def recall(self) -> int:
        return int(stm.mem32[stm.RTC + stm.RTC_BKP19R])
