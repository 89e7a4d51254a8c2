"""What moves a healthy cell's voltage slowly, besides its temperature: pressure, age and bubbles."""

from dataclasses import dataclass

import numpy as np

from plant_emulator.profile import Floats, Profile

# Fitted to NORCE's cell from 0 to 39 bar (github.com/NAICNO/wp7-UC2-pem-electrolyzer-digital-twin).
PRESSURE_LOG_V = 0.006
PRESSURE_V_PER_BAR = 0.0043
# As in a cell measured at Lawrence Berkeley National Laboratory (github.com/samaygarg/fuelcell).
BUBBLE_DROP_V = (0.020, 0.055)
BUBBLE_RATE_SPREAD = (0.5, 1.5)


def pressure_v(bar: Profile) -> Profile:
    """A cell's rise in voltage, from its gauge pressure."""
    points = np.arange(len(bar.times_s))
    between = np.linspace(0, points[-1], 32 * points[-1] + 1)
    times_s, bars = np.interp(between, points, bar.times_s), np.interp(between, points, bar.values)
    return Profile(times_s, PRESSURE_LOG_V * np.log1p(bars) + PRESSURE_V_PER_BAR * bars)


@dataclass(frozen=True)
class Ageing:
    """Of each cell."""

    v_per_h: float = 0.0
    hours: float = 0.0  # at time 0

    def cell_v(self, times_s: Floats) -> Floats | float:
        return times_s * (self.v_per_h / 3600) + self.v_per_h * self.hours if self.v_per_h else 0.0


@dataclass(frozen=True)
class Bubbles:
    """Of each cell."""

    v_per_s: float
    drop_s: float  # the time constant of a drop


class BubbleGrowth:
    """Each cell's voltage creeps at a rate of its own to a height of its own, drops, and starts again."""

    def __init__(self, bubbles: Bubbles, cells: int, rng: np.random.Generator) -> None:
        self._v_per_s, self._rng = bubbles.v_per_s, rng
        self._rates, self._born_s, self._due_s = np.zeros((3, cells))

    def stack_v(self, times_s: Floats) -> Floats:
        """For one block of times after another."""
        volts, done = np.empty(len(times_s)), 0
        while True:
            cell = self._due_s.argmin()
            until = int(np.searchsorted(times_s, self._due_s[cell]))
            volts[done:until] = times_s[done:until] * self._rates.sum() - self._rates @ self._born_s
            if until == len(times_s):
                return volts
            done, self._born_s[cell] = until, self._due_s[cell]
            self._rates[cell] = self._v_per_s * self._rng.uniform(*BUBBLE_RATE_SPREAD)
            self._due_s[cell] += self._rng.uniform(*BUBBLE_DROP_V) / self._rates[cell]
