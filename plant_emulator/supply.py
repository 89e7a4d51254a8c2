"""The supply. A stiff one is its level, in volts. Any other is a source that feeds an input capacitor.

Another kind of source needs its fields in `State` and its branch in `source_a`. Its level may then be
another quantity, such as irradiance.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from plant_emulator.kernel import Engine, kernel
from plant_emulator.profile import Profile
from plant_emulator.state import State

EVER_S = 1e30


@dataclass(frozen=True)
class Source:
    """Its level is its open voltage. It cannot sink current."""

    capacitor_f: float
    series_ohm: float = 0.0
    limit_a: float = inf


def connect_supply(p: State, engine: Engine, level: Profile, source: Source | None) -> None:
    # A point at each end of time holds the first and the last value.
    p.level_times_s = engine.buffer(np.concatenate([[-EVER_S], level.times_s, [EVER_S]]))
    p.levels = engine.buffer(np.pad(level.values.astype(float), 1, "edge"))
    p.level_point = int(np.searchsorted(level.times_s, 0, "right"))
    p.supply_v = float(level.linear(np.zeros(1))[0])
    if source is not None:
        p.input_f, p.source_ohm, p.source_limit_a = source.capacitor_f, source.series_ohm, source.limit_a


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
def source_a(p: State, level: float, load_v: float, load_ohm: float) -> float:
    """What the source gives to a voltage behind a resistance, which is how a capacitor acts for one step."""
    return min(max((level - load_v) / (p.source_ohm + load_ohm), 0.0), p.source_limit_a)
