"""A solar panel by the single-diode model, with De Soto's laws for irradiance and temperature.

i = light_a - dark_a (exp(u / thermal_v) - 1) - shunt_s u, where u = v + series_ohm i is the diodes' voltage.
"""

from dataclasses import dataclass
from math import exp

import numpy as np

from plant_emulator.kernel import kernel
from plant_emulator.profile import Floats, Profile
from plant_emulator.state import State

RATED_W_M2 = 1000.0
RATED_C = 25.0
RATED_K = 298.15
# How the dark current of silicon grows: d ln(dark_a) / d ln(T) = 3 + E_g(0 K) / kT.
DARK_GROWTH = 3 + 1.2105 / (8.617333e-5 * RATED_K)
LEAST_THERMAL_SHARE = 0.01  # of the open voltage; a real cell's is 0.03 to 0.07
SOLVED_V = 1e-4  # the error after a step of Newton's this short is under a microvolt
HALVINGS = 20


@dataclass(frozen=True)
class Datasheet:
    """At 1000 W/m2 and 25 C."""

    open_v: float
    short_circuit_a: float
    mpp_v: float
    mpp_a: float
    open_v_per_k: float  # these two are shares of the rated value
    short_circuit_per_k: float


def _through_points(sheet: Datasheet, thermal_v: float, series_ohm: float) -> tuple[float, float, float]:
    """The light current and the shunt that meet the three points, and by how much the power still rises at the MPP."""
    currents_a = np.array([sheet.short_circuit_a, sheet.mpp_a, 0])
    diode_v = np.array([0, sheet.mpp_v, sheet.open_v]) + series_ohm * currents_a
    shares = np.exp((diode_v - sheet.open_v) / thermal_v) - exp(-sheet.open_v / thermal_v)
    light_a, open_a, shunt_s = np.linalg.solve(np.column_stack([np.ones(3), -shares, -diode_v]), currents_a)
    slope_s = open_a * exp((diode_v[1] - sheet.open_v) / thermal_v) / thermal_v + shunt_s
    return light_a, shunt_s, sheet.mpp_a - slope_s * (sheet.mpp_v - series_ohm * sheet.mpp_a)


@dataclass(frozen=True)
class Panel:
    """It feeds the input capacitor with no blocking diode. Its level is the irradiance, in W/m2."""

    sheet: Datasheet
    light_a: float
    thermal_v: float
    series_ohm: float
    shunt_s: float
    capacitor_f: float
    cell_c: Profile

    @classmethod
    def fitted(cls, sheet: Datasheet, capacitor_f: float, cell_c: Profile) -> "Panel":
        """The open voltage's temperature coefficient gives the diodes' ideality, unless the curve is too square."""
        from scipy.optimize import brentq

        thermal_v = sheet.open_v * (1 - sheet.open_v_per_k * RATED_K)
        thermal_v /= DARK_GROWTH - sheet.short_circuit_per_k * RATED_K
        most_ohm = 0.999 * min(sheet.open_v - sheet.mpp_v, sheet.mpp_v) / sheet.mpp_a
        while thermal_v > LEAST_THERMAL_SHARE * sheet.open_v:

            def rise_a(series_ohm: float, thermal_v: float = thermal_v) -> float:
                return _through_points(sheet, thermal_v, series_ohm)[2]

            if rise_a(0) > 0 > rise_a(most_ohm):
                series_ohm = brentq(rise_a, 0, most_ohm)
                light_a, shunt_s, _ = _through_points(sheet, thermal_v, series_ohm)
                if shunt_s >= 0:
                    return cls(sheet, float(light_a), thermal_v, series_ohm, float(shunt_s), capacitor_f, cell_c)
            thermal_v *= 0.98
        raise ValueError("no panel has this maximum-power point between that open voltage and short-circuit current")

    def diodes(self, times_s: Floats) -> Floats:
        """Rows of the light current at the rated irradiance, the dark current and the thermal voltage."""
        warming_k = self.cell_c.linear(times_s) - RATED_C
        light_a = self.light_a + self.sheet.short_circuit_a * self.sheet.short_circuit_per_k * warming_k
        thermal_v = self.thermal_v * (1 + warming_k / RATED_K)
        open_v = self.sheet.open_v * (1 + self.sheet.open_v_per_k * warming_k)
        return np.array([light_a, (light_a - self.shunt_s * open_v) / np.expm1(open_v / thermal_v), thermal_v])

    def most_w(self, w_m2: Floats, times_s: Floats) -> Floats:
        """The power at the maximum-power point."""
        light_a, dark_a, thermal_v = self.diodes(times_s)
        light_a, shunt_s = light_a * w_m2 / RATED_W_M2, self.shunt_s * w_m2 / RATED_W_M2
        diode_v = step_v = thermal_v * np.log1p(light_a / dark_a) / 2
        for _ in range(HALVINGS):
            diode_a = dark_a * np.exp(diode_v / thermal_v)
            current_a = light_a + dark_a - diode_a - shunt_s * diode_v
            rising = current_a > (diode_a / thermal_v + shunt_s) * (diode_v - 2 * self.series_ohm * current_a)
            power_w: Floats = current_a * (diode_v - self.series_ohm * current_a)
            step_v = step_v / 2
            diode_v = diode_v + np.where(rising, step_v, -step_v)
        return power_w


@kernel
def panel_a(p: State, w_m2: float, load_v: float, load_ohm: float) -> float:
    """By Newton's method from the last answer. A step up is bounded, since the exponential would overshoot."""
    sun, ohm = w_m2 / RATED_W_M2, p.source_ohm + load_ohm
    light_a, shunt_s, dark_a, thermal_v = p.light_a[p.at] * sun, p.shunt_s * sun, p.dark_a[p.at], p.thermal_v[p.at]
    while True:
        diode_a = dark_a * exp(p.junction_v / thermal_v)
        current_a, slope_s = light_a + dark_a - diode_a - shunt_s * p.junction_v, diode_a / thermal_v + shunt_s
        step_v = (load_v + ohm * current_a - p.junction_v) / (1 + ohm * slope_s)
        if not abs(step_v) > SOLVED_V:
            p.junction_v += step_v
            return current_a - slope_s * step_v
        p.junction_v += min(step_v, thermal_v)
