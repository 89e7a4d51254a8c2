# Installed by `h2loop flash`, which replaces this file while this line is its first.
import sys

if sys.platform == "esp32":
    # After a crash its PWM runs on. Let go of the gates before anything that could fail to load.
    import machine

    kept = machine.RTC().memory()  # see h2board/ports/esp32.py
    for number in kept[3:] if kept[1:3] == b"\xc3\xa5" else b"":
        machine.Pin(number, machine.Pin.IN)

import h2firmware

h2firmware.run(h2firmware.Driver)
