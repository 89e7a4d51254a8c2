"""The controller in a loop of your own, on a Pico: `mpremote run own_loop.py`.

It has none of the firmware's soft start and only one trip, so give it a resistor, not a stack.
"""

import time

from machine import ADC, PWM, Pin

from controller import Controller, Settings

PERIOD_US = 1000
SAMPLES = 500
OVER_CURRENT_A = 20


def main() -> None:
    enable = Pin(6, Pin.OUT, value=0)
    current, supply = ADC(Pin(26)), ADC(Pin(27))
    leg_p, leg_s = PWM(Pin(2), freq=20000, duty_u16=0), PWM(Pin(19), freq=20000, duty_u16=0, invert=True)
    control = Controller(Settings(sample_period_s=PERIOD_US / 1e6))
    control.setpoint_a = 10
    due_us = time.ticks_us()  # type: ignore[attr-defined]
    try:
        enable.on()
        for _ in range(SAMPLES):
            current_a = (current.read_u16() * 3.3 / 65536 - 0.8) * 20
            if current_a > OVER_CURRENT_A:
                raise RuntimeError("over-current")
            duty_u16 = int(65535 * control.step(current_a, supply.read_u16() * 3.3 / 65536 * 20))
            leg_p.duty_u16(duty_u16)
            leg_s.duty_u16(duty_u16)
            due_us = time.ticks_add(due_us, PERIOD_US)  # type: ignore[attr-defined]
            time.sleep_us(max(time.ticks_diff(due_us, time.ticks_us()), 0))  # type: ignore[attr-defined]
    finally:
        enable.off()  # duty 0 is not off: it holds the low switch on
    print(f"{current_a:.1f} A")


main()
