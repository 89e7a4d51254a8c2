"""The supply. A stiff one is its level, in volts. Any other is a source that feeds an input capacitor."""

from dataclasses import dataclass
from math import inf, sin, tau

import numpy as np

from plant_emulator.kernel import Engine, kernel
from plant_emulator.panel import Panel, panel_a
from plant_emulator.profile import Floats, Profile
from plant_emulator.state import BLOCK, State

EVER_S = 1e30
OPEN_OHM = 1e9


@dataclass(frozen=True)
class Source:
    """Its level is its open voltage. It cannot sink current."""

    capacitor_f: float
    series_ohm: float = 0.0
    limit_a: float = inf
    series_h: float = 0.0

    def most_w(self, open_v: Floats, _times_s: Floats) -> Floats:
        """At half its open voltage, or at its limit if that comes first."""
        current_a = np.minimum(open_v / (2 * max(self.series_ohm, 1 / OPEN_OHM)), self.limit_a)
        power_w: Floats = current_a * (open_v - self.series_ohm * current_a)
        return power_w


@dataclass(frozen=True)
class Ripple:
    """A sine on the supply's level."""

    peak_to_peak_v: float = 0.0
    hz: float = 100.0


def connect_supply(p: State, engine: Engine, level: Profile, source: Source | Panel | None, ripple: Ripple) -> Floats:
    """The capacitor starts at the open voltage. Returns where a panel's `diodes` go, for each block."""
    # A point at each end of time holds the first and the last value.
    p.level_times_s = engine.buffer(np.concatenate([[-EVER_S], level.times_s, [EVER_S]]))
    p.levels = engine.buffer(np.pad(level.values.astype(float), 1, "edge"))
    p.level_point = int(np.searchsorted(level.times_s, 0, "right"))
    p.supply_v = float(level.linear(np.zeros(1))[0])
    p.ripple_peak_v, p.ripple_rad_per_s = ripple.peak_to_peak_v / 2, tau * ripple.hz
    diodes = np.zeros((3, BLOCK))
    p.light_a, p.dark_a, p.thermal_v = map(engine.buffer, diodes)
    if source is not None:
        p.input_f, p.source_ohm = source.capacitor_f, source.series_ohm
    if isinstance(source, Source):
        p.source_limit_a, p.source_h = source.limit_a, source.series_h
    elif source is not None:
        p.is_panel, p.shunt_s, diodes[:] = 1, source.shunt_s, source.diodes(np.zeros(1))
        panel_a(p, p.supply_v, 0.0, OPEN_OHM)
        p.supply_v = p.junction_v
    return diodes


@kernel
def point_before(p: State, time_s: float) -> int:
    point = p.level_point
    while p.level_times_s[point + 1] <= time_s:
        point += 1
    return point


@kernel
def slope_after(p: State, point: int) -> float:
    return (p.levels[point + 1] - p.levels[point]) / (p.level_times_s[point + 1] - p.level_times_s[point])


@kernel
def level_at(p: State, time_s: float) -> float:
    """From the present sample on."""
    point = point_before(p, time_s)
    return slope_after(p, point) * (time_s - p.level_times_s[point]) + p.levels[point]


@kernel
def rippled_level(p: State, time_s: float) -> float:
    level = level_at(p, time_s)
    return max(level + p.ripple_peak_v * sin(p.ripple_rad_per_s * time_s), 0.0) if p.ripple_peak_v else level


@kernel
def source_a(p: State, level: float, load_v: float, load_ohm: float) -> float:
    """What the source gives to a voltage behind a resistance, which is how a capacitor acts for one step."""
    if p.is_panel:
        return panel_a(p, level, load_v, load_ohm)
    return min(max((level - load_v) / (p.source_ohm + load_ohm), 0.0), p.source_limit_a)
