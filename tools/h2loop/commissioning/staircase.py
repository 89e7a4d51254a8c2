"""The commissioning run: a staircase to fit on, then another to check on."""

from dataclasses import dataclass

import numpy as np

from h2loop.files.sections import RangeSection
from plant_emulator.profile import Profile

DURATION_S = 80.0
FIT_SHARE = 0.75
BURST_STEPS = 12
BURST_STEP_S = 0.06
SUPPLY_POINTS = 60
PAUSE = -1.0  # a level: the stage rests, so that a restart is learned and checked too
SHORTEST_PAUSE_S = 0.5

# Share of the current range, and share of the time. Long holds show the slow dynamics.
FIT_STAIRS = [
    (0.5, 2),
    (0, 3),
    (1, 8),
    (0.25, 3),
    (0.75, 3),
    (PAUSE, 1),
    (0.1, 7),
    (0.9, 3),
    (0.4, 2),
    (0.6, 5),
    (0.15, 2),
    (1, 2),
]
CHECK_STAIRS = [(0, 3), (0.3, 2), (PAUSE, 1), (0.8, 3), (1, 3), (0.05, 2), (0.55, 2)]


@dataclass(frozen=True)
class Staircase:
    setpoint: Profile
    check_from_s: float
    duration_s: float

    @property
    def pauses(self) -> int:
        return int(np.count_nonzero(self.setpoint.values == 0))


def _stairs(stairs: list[tuple[float, int]], from_s: float, length_s: float) -> list[tuple[float, float]]:
    steps = []
    total = sum(hold for _, hold in stairs)
    for level, hold in stairs:
        hold_s = hold / total * length_s
        if level != PAUSE or hold_s >= SHORTEST_PAUSE_S:
            steps.append((from_s, level))
        # Each stair ends in quick steps about its level, which show the fast dynamics.
        count = 0 if level == PAUSE else min(BURST_STEPS, int(hold_s / 3 / BURST_STEP_S))
        for number in range(count):
            swing = (-1) ** number * 0.05 * (1 + number % 3)
            steps.append((from_s + hold_s - (count - number) * BURST_STEP_S, min(max(level + swing, 0), 1)))
        from_s += hold_s
    return steps


def staircase(covering: RangeSection, duration_s: float = DURATION_S) -> Staircase:
    """No step leaves the range, but for the pauses."""
    fit_s = FIT_SHARE * duration_s
    times_s, levels = np.array(_stairs(FIT_STAIRS, 0, fit_s) + _stairs(CHECK_STAIRS, fit_s, duration_s - fit_s)).T
    currents_a = covering.min_current_a + levels * (covering.max_current_a - covering.min_current_a)
    return Staircase(Profile(times_s, currents_a * (levels != PAUSE)), fit_s, duration_s)


def supply_sweep(covering: RangeSection, duration_s: float) -> Profile:
    """For the emulator. On a bench, the user turns the supply."""
    shares = np.abs((np.arange(SUPPLY_POINTS) * 0.382) % 2 - 1)
    shares = np.clip(shares * 1.2 - 0.1, 0, 1)  # so that it dwells at both ends
    volts = covering.min_supply_v + shares * (covering.max_supply_v - covering.min_supply_v)
    return Profile(np.linspace(0, duration_s, SUPPLY_POINTS), volts)
