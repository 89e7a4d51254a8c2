"""An emulated Raspberry Pi Pico that runs real MicroPython. Needs the extra `emulator`."""
