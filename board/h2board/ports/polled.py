"""What the ports that go through `machine` objects, rather than registers, have in common."""

import time

import machine

from h2board.causes import EXCEPTION, INTERRUPTED
from h2board.stage import OFF, trip
from h2board.supervisor import MARK
from h2board.tick import tick
from h2board.timing import keep_time, spend_lease

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from h2board.memory import BoardMemory


class PolledDriver:
    """A subclass gives the methods that raise here, `recall` and `timer_kind`."""

    ctrl_c = False
    watchdog_ms = 0

    def __init__(self, mem: "BoardMemory", timer: "Any") -> None:
        self.mem = mem
        self.timer = timer
        self._clock: Any = time
        self._watchdog: Any = None
        self._attached = False

    def read_current(self) -> int:
        raise NotImplementedError

    def read_supply(self) -> int:
        raise NotImplementedError

    def write_pwm(self, duty_count: int, enable_count: int) -> None:
        raise NotImplementedError

    def attach_pins(self) -> None:
        """Hand the pins to the PWM, with the enable pulse at zero."""
        raise NotImplementedError

    def release_pins(self) -> None:
        """Drive them all low, the enable line first. Must not allocate if the timer is hard."""
        raise NotImplementedError

    def run_timer(self, callback: "Any") -> None:
        raise NotImplementedError

    def remember(self, word: int) -> None:
        raise NotImplementedError

    def start_timer(self) -> None:
        self.mem.clock.last_us = self._clock.ticks_us()
        self.run_timer(self._interrupt)

    def _interrupt(self, timer: object) -> None:
        mem = self.mem
        try:
            keep_time(mem, self._clock.ticks_us())
            spend_lease(mem)
            outputs = tick(mem, self.read_current(), self.read_supply())
            if self._attached:
                self.write_pwm(outputs & 65535, outputs >> 16)
            if self._watchdog:
                self._watchdog.feed()
        except KeyboardInterrupt:  # a soft callback would swallow it, and lock mpremote out
            self.ctrl_c = True
            if mem.stage.phase != OFF:
                trip(mem, INTERRUPTED)
        except BaseException:
            trip(mem, EXCEPTION)
        if self._attached and mem.stage.cause:
            self.disarm()

    def arm(self) -> None:
        self._watchdog = self._watchdog or machine.WDT(timeout=self.watchdog_ms)
        self.attach_pins()
        self._attached = True

    def disarm(self) -> None:
        self._attached = False
        self.release_pins()

    def close(self) -> None:
        self.timer.deinit()
        # This watchdog cannot be stopped. Reset now, not in the middle of a copy; and stay off.
        if self._watchdog:
            self.remember(MARK | (self.mem.stage.cause or INTERRUPTED))
            machine.reset()
