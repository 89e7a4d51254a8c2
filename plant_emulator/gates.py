"""The gate signals within one PWM period, in the order in which a Pico gives them.

With two gate signals a leg, its counter runs up and down. The high switch's pulse is centred on the
wrap, where a new duty takes hold, and the dead time comes off the low switch's time alone:

    pulsed enable line    high | off | low |  off  | low | off | high
    steady enable line    high |   off   |    low    |   off   | high

With one signal a leg, the counter only runs up, and the gate driver delays each turn-on by the dead time:

    pulsed enable line    high | off | low |          off
"""

from dataclasses import dataclass

import numpy as np

from plant_emulator.kernel import kernel
from plant_emulator.state import State

# A period is seven intervals, some of which may be empty. Both switches are off in the odd ones.
INTERVALS = 7
FIRST_HIGH, FIRST_LOW, LAST_LOW, LAST_HIGH = 0, 2, 4, 6


@dataclass(frozen=True)
class Pwm:
    hz: float = 20000.0
    drift: float = 0.0  # the share by which it runs fast against the sampling
    dead_s: float = 0.0
    centred: bool = True
    steady_enable: bool = False
    bootstrap_s: float = 0.0

    @property
    def period_s(self) -> float:
        return 1 / (self.hz * (1 + self.drift))

    @staticmethod
    def first_phase(seed: int) -> float:
        """Where in its period the first sample finds it."""
        return float(np.random.default_rng([seed, 2]).random())

    def connect(self, p: State) -> None:
        p.dead_s, p.centred, p.steady_enable = self.dead_s, self.centred, self.steady_enable
        p.bootstrap_share = self.bootstrap_s * self.hz + self.dead_s * self.hz * (1 + self.centred)
        p.bootstrap_share *= self.bootstrap_s > 0


@kernel
def set_edges(p: State, duty: float, enable: float) -> None:
    """The time at which each interval ends."""
    edges_s, period_s = p.edges_s, p.cycle_s
    if enable > 0:
        enable = min(max(enable, duty + p.bootstrap_share), 1.0)
    if not p.centred:
        edges_s[0], edges_s[1] = duty * period_s - p.dead_s, duty * period_s
        edges_s[2] = enable * period_s - p.dead_s
        edges_s[3] = edges_s[4] = edges_s[5] = edges_s[6] = period_s
        return
    half_s = period_s / 2
    high_until_s, low_until_s = duty * half_s, enable * half_s
    low_from_s = high_until_s + p.dead_s
    if p.steady_enable:
        low_from_s, low_until_s = low_from_s + half_s - low_until_s, half_s
    edges_s[0], edges_s[5], edges_s[6] = high_until_s, period_s - high_until_s, period_s
    if low_from_s >= low_until_s:
        edges_s[1] = edges_s[2] = edges_s[3] = edges_s[4] = edges_s[5]
    elif low_until_s == half_s:
        edges_s[1] = low_from_s
        edges_s[2] = edges_s[3] = edges_s[4] = period_s - low_from_s
    else:
        edges_s[1], edges_s[2] = low_from_s, low_until_s
        edges_s[3], edges_s[4] = period_s - low_until_s, period_s - low_from_s
