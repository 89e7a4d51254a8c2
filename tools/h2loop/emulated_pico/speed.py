"""Takes two costs out of each emulated instruction, which about doubles the speed. No cycle count changes."""

from typing import Any

from rp2040py.execute_batch import execute_batch

BUS_METHODS = ("read_uint8", "read_uint16", "read_uint32", "write_uint8", "write_uint16", "write_uint32")


class Batches:
    def __init__(self, simulator: Any) -> None:
        self._simulator, self._chip = simulator, simulator.rp2040
        self._pios = self._chip.pio
        self._begun = self._chip.clock.create_alarm(self._drop_idle_pios)
        # The compiled core looks for an override at each access, and would bind the method anew each time.
        for name in BUS_METHODS:
            setattr(self._chip, name, getattr(self._chip, name))

    def run_one(self) -> None:
        self._chip.pio = list(self._pios)
        self._begun.schedule(0)
        execute_batch(self._simulator, 1)

    def _drop_idle_pios(self) -> None:
        """From the list that this batch polls after each instruction. One that starts is seen by the next batch."""
        polled, self._chip.pio = self._chip.pio, self._pios
        polled[:] = [pio for pio in polled if not pio.stopped]
