"""The five numbers that describe a bench, and what follows from them by physics alone."""

from dataclasses import dataclass

CELL_V = 1.82  # of a usual PEM cell at its rated current
AGED_CELL_V = 2.0
DUTY_MAX = 0.9
# What a converter loses at full current, in its inductor, switches and cables.
LEAST_DROP_V = 0.25
DROP_SHARE = 0.05
LIMIT_SHARES = {  # of the rated current
    "max_setpoint_a": 7 / 6,
    "over_current_a": 4 / 3,
    "reverse_current_a": 0.1,
    "max_correction_a": 1.2,
    "short_circuit_a": 1 / 6,
    "start_current_a": 1 / 30,
    "zero_tolerance_a": 1 / 75,
}


@dataclass(frozen=True)
class Rating:
    """What is not given is the paper's."""

    converter: str = "stacked"
    cells: int = 3
    current_a: float = 30
    min_supply_v: float = 25
    max_supply_v: float = 55
    inductance_h: float = 426e-6
    board: str = "pico"

    @property
    def drop_v(self) -> float:
        return LEAST_DROP_V + DROP_SHARE * CELL_V * self.cells

    @property
    def output_v(self) -> float:
        """At full current."""
        return CELL_V * self.cells + self.drop_v

    @property
    def needed_supply_v(self) -> float:
        return (AGED_CELL_V * self.cells + self.drop_v) / DUTY_MAX

    @property
    def stroke_s(self) -> float:
        """The time in which the output voltage, across the inductor, moves the full current. It sets the pace."""
        return self.inductance_h * self.current_a / self.output_v

    def ripple_a(self, pwm_hz: float) -> float:
        """In the inductor, from peak to peak, at the highest supply."""
        return self.output_v * (1 - self.output_v / self.max_supply_v) / (self.inductance_h * pwm_hz)

    @property
    def by_flag(self) -> dict[str, str]:
        """The values of `init`'s flags."""
        return {
            "converter": self.converter,
            "cells": str(self.cells),
            "current": f"{self.current_a:g}",
            "supply": f"{self.min_supply_v:g} {self.max_supply_v:g}",
            "inductance": f"{self.inductance_h:g}",
        }

    @property
    def flags(self) -> str:
        return " ".join(f"--{flag} {value}" for flag, value in self.by_flag.items())
