"""Instruments for an emulated Pico: the heap in use, and how long each tick takes."""

from collections.abc import Callable
from typing import Any

from h2loop.emulated_pico.pico import Pico

PROBE_PIN = 22
# As boot.py, this reports the heap in use through a scratch register, whenever a spare pin rises.
HEAP_PROBE = f"""import gc, machine
def report_heap(pin):
    machine.mem32[0x40058010] = gc.mem_alloc()
machine.Pin({PROBE_PIN}, machine.Pin.IN).irq(report_heap, machine.Pin.IRQ_RISING)
"""
TIMER_IRQS = range(4)
FIRST_IRQ = 16  # among the exception numbers


def heap_bytes(pico: Pico) -> int:
    """Garbage counts too, so two equal readings mean that nothing was allocated between them."""
    scratch = pico.chip.watchdog.scratch_data
    scratch[1] = 0
    pico.chip.gpio[PROBE_PIN].set_input_value(True)
    pico.wait_for(lambda: scratch[1], 0.5)
    pico.chip.gpio[PROBE_PIN].set_input_value(False)
    return int(scratch[1])


def tap(owner: Any, name: str, listener: Callable[..., None]) -> None:
    """Calls `listener` after each call of a method or hook of the emulator."""
    original = getattr(owner, name)

    def tapped(*arguments: Any) -> None:
        original(*arguments)
        listener(*arguments)

    setattr(owner, name, tapped)


class TickTimer:
    """For each tick: when it read the current, and the time from its deadline to its last write to a gate."""

    def __init__(self, pico: Pico) -> None:
        self.sampled_us: list[float] = []
        self.took_us: list[float] = []
        self._pico = pico
        self._interrupts_us: list[float] = []
        self._deadline_us = 0.0
        tap(pico.chip, "set_interrupt", self._interrupted)
        tap(pico.chip.adc, "on_adc_read", self._converting)
        tap(pico.chip.pwm, "write_uint32", self._wrote)
        tap(pico.chip.peripherals[0x40014], "write_uint32", self._wrote)

    def _now_us(self) -> float:
        return self._pico.clock_s() * 1e6

    def _interrupted(self, irq: int, raised: bool) -> None:
        if raised and irq in TIMER_IRQS:
            self._interrupts_us.append(self._now_us())

    def _converting(self, channel: int) -> None:
        if channel == 0 and self._interrupts_us:
            self.sampled_us.append(self._now_us())
            self.took_us.append(0.0)
            self._deadline_us = self._interrupts_us[-1]
            self._interrupts_us.clear()

    def _wrote(self, offset: int, value: int) -> None:
        if self.took_us and self._pico.chip.core.ipsr - FIRST_IRQ in TIMER_IRQS:  # not the main program's writes
            self.took_us[-1] = self._now_us() - self._deadline_us
