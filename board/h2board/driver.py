"""What the supervisor needs from a port. For type checking only: no board loads this."""

from typing import Protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory


class Driver(Protocol):
    timer_kind: str  # "hard" or "soft"
    ctrl_c: bool  # a soft callback caught a Ctrl-C that was meant for the main program

    def __init__(self, mem: "BoardMemory") -> None:
        """Switch the gates off first. Raise ValueError for settings that the port cannot honour."""

    def start_timer(self) -> None:
        """Start, or start again, the timer that reads the ADC, calls the tick and writes the PWM."""

    def arm(self) -> None:
        """Start the watchdog, which only ticks feed, and let the tick enable the gates."""

    def disarm(self) -> None:
        """Drive every gate pin and the enable line low."""

    def close(self) -> None:
        """After `disarm`: stop the timer, and leave no watchdog running."""

    def remember(self, word: int) -> None:
        """Keep 24 bits where they outlast a reset, but not a power cycle."""

    def recall(self) -> int: ...
