"""The original ESP32: LEDC makes two gate signals, and the tick is a soft callback.

LEDC has no dead time, so the gate drivers must make their own. Its channels share a timer and a
phase but are written one at a time, so the legs can differ for one PWM period.
"""

import machine

from h2board.pins import ENABLE, ESP32, P_HIGH, S_HIGH
from h2board.ports.polled import PolledDriver

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from h2board.memory import BoardMemory

LEDC_HZ = 80000000
PERIOD_MIN_US = 1000
UV_PER_COUNT = 806  # so that 4096 counts are 3.3 V, as on the other boards


class Driver(PolledDriver):
    timer_kind = "soft"
    watchdog_ms = 1000

    def __init__(self, mem: "BoardMemory") -> None:
        if mem.pins.board != ESP32:
            raise ValueError("settings of another board")
        self._pins = tuple(machine.Pin(mem.pins.outputs[output]) for output in (ENABLE, P_HIGH, S_HIGH))
        self._outputs: list[Any] = []
        self.release_pins()
        if mem.timing.period_us < PERIOD_MIN_US or mem.pwm.dead_time_ns:
            raise ValueError("sample_period_s or dead_time_s")
        super().__init__(mem, machine.Timer(0))
        self._shift = 3  # from counts to duty_u16
        while mem.pwm.hz << (16 - self._shift) > LEDC_HZ:
            self._shift += 1
        mem.pwm.steps = 1 << (16 - self._shift)
        self._current = machine.ADC(machine.Pin(mem.pins.current), atten=machine.ADC.ATTN_11DB)
        self._supply = machine.ADC(machine.Pin(mem.pins.supply), atten=machine.ADC.ATTN_11DB)
        self.read_current()  # the first reading builds the calibration, which is slow
        self.read_supply()

    def read_current(self) -> int:
        return int(min(self._current.read_uv() // UV_PER_COUNT, 4095))

    def read_supply(self) -> int:
        return int(min(self._supply.read_uv() // UV_PER_COUNT, 4095))

    def write_pwm(self, duty_count: int, enable_count: int) -> None:
        self._outputs[0].duty_u16(min(enable_count << self._shift, 65535))
        self._outputs[1].duty_u16(min(duty_count << self._shift, 65535))
        self._outputs[2].duty_u16(min(duty_count << self._shift, 65535))

    def attach_pins(self) -> None:
        for pin in self._pins:  # without a duty, a new PWM would run at 50 %
            self._outputs.append(machine.PWM(pin, freq=self.mem.pwm.hz, duty_u16=0, invert=pin is self._pins[2]))

    def release_pins(self) -> None:
        for pin in self._pins:
            pin.init(machine.Pin.OUT, value=0)
        while self._outputs:
            self._outputs.pop().deinit()

    def run_timer(self, callback: "Any") -> None:
        self.timer.init(
            mode=machine.Timer.PERIODIC, period=self.mem.timing.period_us, tick_hz=1000000, callback=callback
        )

    def remember(self, word: int) -> None:
        machine.RTC().memory(word.to_bytes(3, "little"))

    def recall(self) -> int:
        return int.from_bytes(machine.RTC().memory()[:3], "little")
