"""The stack: an impedance in series with a source that gives it its polarization curve."""

from dataclasses import dataclass, field
from math import asinh, hypot

import numpy as np
from numpy.typing import ArrayLike

from plant_emulator.impedance import Impedance
from plant_emulator.kernel import Reals, kernel
from plant_emulator.profile import Floats

KNEE_LAG_S = 0.005  # the double layer keeps the activation voltage from following at once
TABLE_SIZE = 4096
SAME_POINT = 0.02  # measured points closer than this share of their current are averaged


@dataclass(frozen=True)
class Kinetics:
    """Butler-Volmer, of the whole stack: double_layer_f dv/dt = i - 2 exchange_a sinh(v / tafel_v)."""

    tafel_v: float
    exchange_a: float
    double_layer_f: float

    def overpotential_v(self, current_a: float) -> float:
        return self.tafel_v * asinh(current_a / (2 * self.exchange_a))

    def linearised(self, rest: Impedance, current_a: float) -> Impedance:
        """About a current, the kinetics are one more RC cell, which goes first."""
        ohm = self.tafel_v / hypot(current_a, 2 * self.exchange_a)
        return Impedance(rest.series_ohm, ((ohm, self.double_layer_f), *rest.cells))

    def scaled(self, factor: float) -> "Kinetics":
        return Kinetics(self.tafel_v * factor, self.exchange_a, self.double_layer_f / factor)


@dataclass(frozen=True)
class Stack:
    impedance: Impedance
    source_table_v: list[float] = field(default_factory=lambda: [0.0, 0.0], repr=False)
    table_step_a: float = 1.0
    source_v_per_k: float = 0.0
    ohm_per_k: float = 0.0
    kinetics: Kinetics | None = None
    cells: int = 1

    def source_v(self, current_a: float, warming_k: float) -> float:
        """The voltage that the impedance and the kinetics do not account for."""
        table = self.source_table_v
        volts = look_up(table, len(table), current_a / self.table_step_a)
        return volts + warming_k * (self.source_v_per_k + self.ohm_per_k * current_a)

    def linearised(self, current_a: float) -> Impedance:
        return self.kinetics.linearised(self.impedance, current_a) if self.kinetics else self.impedance


@kernel
def look_up(table: Reals, points: int, position: float) -> float:
    """Linear between the points, and flat beyond the ends."""
    if not position > 0:
        return table[0]
    if position >= points - 1:
        return table[points - 1]
    at = int(position)
    return table[at] + (table[at + 1] - table[at]) * (position - at)


def default_polarization(reversible: float = 1, activation: float = 1, ohmic: float = 1) -> Floats:
    """Amperes and volts per cell: 1.60 V at 10 A and 1.82 V at 30 A. The arguments scale its three parts."""
    current_a = np.concatenate([[0], np.geomspace(0.05, 60, 40)])
    cell_v = reversible * 1.38 + activation * 0.028 * np.log1p(current_a / 0.15) + ohmic * 0.0098 * current_a
    return np.column_stack([current_a, cell_v])


def _rising_curve(points: ArrayLike) -> tuple[Floats, Floats]:
    """Sweeps up and down, with repeats and noise, become one rising curve that starts at 0 A."""
    from scipy.optimize import isotonic_regression

    table = np.asarray(points, dtype=float)
    table = table[np.argsort(table[:, 0], kind="stable")]
    groups = [[table[0]]]
    for point in table[1:]:
        if point[0] - groups[-1][0][0] <= SAME_POINT * point[0]:
            groups[-1].append(point)
        else:
            groups.append([point])
    current_a, cell_v = np.array([np.mean(group, axis=0) for group in groups]).T
    cell_v = isotonic_regression(cell_v).x
    if len(current_a) < 2 or current_a[0] < 0 or cell_v[-1] <= cell_v[0]:
        raise ValueError("a polarization curve needs two or more currents from 0 A up, and a voltage that rises")
    if not 0.01 <= current_a[-1] <= 1e5:
        raise ValueError(f"its highest current, {current_a[-1]:g} A, must be from 0.01 to 1e5")
    if not 0.5 < cell_v[0] < cell_v[-1] < 5:
        raise ValueError(f"{cell_v[0]:g} to {cell_v[-1]:g} is not a voltage per cell (0.5 to 5 V)")
    if current_a[0] > 0:
        open_v = cell_v[0] - current_a[0] * (cell_v[1] - cell_v[0]) / (current_a[1] - current_a[0])
        current_a, cell_v = np.append(0, current_a), np.append(open_v, cell_v)
    return current_a, cell_v


def polarized_stack(
    shape: Impedance, points: ArrayLike, cells: int, cell_v_per_k: float, resistance_per_k: float
) -> Stack:
    """Scale `shape` to the curve's ohmic slope; the source makes up the rest of the curve."""
    from scipy.interpolate import PchipInterpolator

    current_a, cell_v = _rising_curve(points)
    curve = PchipInterpolator(current_a, cell_v * cells)
    top_a = current_a[-1]
    ohmic_ohm = float(curve(top_a) - curve(0.7 * top_a)) / (0.3 * top_a)
    if ohmic_ohm <= 0:
        raise ValueError("a polarization curve must still rise at its highest currents")
    grid_a = np.linspace(0, top_a, TABLE_SIZE)
    return Stack(
        shape.scaled(ohmic_ohm / shape.dc_ohm),
        (curve(grid_a) - ohmic_ohm * grid_a).tolist(),
        float(grid_a[1]),
        cells * cell_v_per_k,
        ohmic_ohm * resistance_per_k,
        cells=cells,
    )
