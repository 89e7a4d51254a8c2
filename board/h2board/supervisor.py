"""The bench's states (idle, running, tripped), as the main program manages them."""

from controller.native import Words
from h2board.causes import HOST_GONE, TIMER_STOPPED, UNSUPPORTED, WATCHDOG
from h2board.messages import IS_TRIPPED, NOT_CONFIGURED
from h2board.protection import trip
from h2board.sequence import arm
from h2board.slots import AUTO_START, CAUSE, LEASE, LEASE_CAUSE, LEASE_TICKS, OFF, PERIOD_US, PHASE, TICKS, WRAP
from h2board.store import load_settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.driver import Driver

MARK = 0xA5C300  # tells a remembered cause from whatever a register held at power-up
STOPPED_TIMER_MS = 10  # plus two periods


class Supervisor:
    def __init__(self, mem: Words, make_driver: "type[Driver] | None") -> None:
        self.mem = mem
        self.driver: Driver | None = None
        self._armed = False
        self._seen_ticks = self._seen_ms = 0
        mem[CAUSE] = UNSUPPORTED if make_driver is None else load_settings(mem)
        if make_driver is None or mem[CAUSE]:
            return
        try:
            driver = make_driver(mem)
            driver.start_timer()
        except (ValueError, TypeError, OSError):
            mem[CAUSE] = UNSUPPORTED
            return
        self.driver = driver
        # A trip outlasts a reset, so that auto-start cannot undo it.
        remembered = driver.recall()
        if remembered & ~255 == MARK and remembered != MARK:
            trip(mem, remembered & 255)

    def auto_start(self) -> None:
        if self.mem[AUTO_START]:
            self.start()

    def start(self) -> int:
        """Returns 0, or the reason for refusing."""
        mem = self.mem
        if self.driver is None:
            return NOT_CONFIGURED
        if mem[PHASE] == OFF:
            if mem[CAUSE]:
                return IS_TRIPPED
            self._armed = True
            self._seen_ticks = -1
            self.driver.remember(MARK | WATCHDOG)  # what a reset would mean from now on
            self.driver.arm()
            mem[LEASE] = mem[LEASE_TICKS]
            arm(mem)
        return 0

    def stop(self) -> None:
        self.mem[PHASE] = OFF
        if self.driver is not None:
            self.driver.disarm()
            self.driver.remember(MARK | self.mem[CAUSE])
        self._armed = False

    def clear(self) -> None:
        if self.driver is not None and self.mem[CAUSE]:
            self.mem[CAUSE] = 0
            self.stop()
            self.driver.start_timer()

    def host_spoke(self) -> None:
        self.mem[LEASE] = self.mem[LEASE_TICKS]

    def watch(self, now_ms: int) -> None:
        """Call this every few milliseconds."""
        mem = self.mem
        if mem[LEASE_CAUSE] != HOST_GONE:
            mem[LEASE] = mem[LEASE_TICKS]
        if mem[TICKS] != self._seen_ticks:
            self._seen_ticks = mem[TICKS]
            self._seen_ms = now_ms
        elif self._armed and (now_ms - self._seen_ms) & WRAP > STOPPED_TIMER_MS + mem[PERIOD_US] // 500:
            trip(mem, TIMER_STOPPED)
        if self._armed and mem[PHASE] == OFF:
            self.stop()
        if self.driver is not None and self.driver.ctrl_c:
            raise KeyboardInterrupt

    def close(self, cause: int) -> None:
        """The firmware is ending. `cause` is latched if that cuts a run short."""
        if self.mem[PHASE] != OFF:
            trip(self.mem, cause)
        self.stop()
        if self.driver is not None:
            self.driver.close()
