"""The most current that a source could keep up in the stack: what a tracker is measured against."""

import numpy as np

from plant_emulator.circuit import Converter
from plant_emulator.panel import Panel
from plant_emulator.plant import PlantSetup
from plant_emulator.profile import Floats, Profile
from plant_emulator.stack import Stack
from plant_emulator.supply import Source

MOST_A = 1e4
STRIDE = 8  # it is worked out at every such sample, and is linear between them
CURRENTS_A = np.concatenate([[0], np.geomspace(1e-3, MOST_A, 1500)])
HALVINGS = 28


def settled_drive_v(converter: Converter, stack: Stack, current_a: float) -> float:
    """The converter's mean output voltage, before its inductor."""
    kinetics_v = stack.kinetics.overpotential_v(current_a) if stack.kinetics else 0.0
    return (converter.lp_ohm + stack.impedance.dc_ohm) * current_a + stack.source_v(current_a, 0) + kinetics_v


class Reach:
    """From the power at the source's best point, and the curve of a sound stack that has settled, without bubbles."""

    def __init__(self, setup: PlantSetup, source: Source | Panel) -> None:
        self._setup, self._source = setup, source
        self._drives_v = np.array([settled_drive_v(setup.converter, setup.stack, one_a) for one_a in CURRENTS_A])

    def current_a(self, times_s: Floats) -> Floats:
        setup, stride_s = self._setup, STRIDE * self._setup.period_s
        some_s = np.arange(times_s[0] // stride_s, times_s[-1] // stride_s + 2) * stride_s  # however a run is cut up
        power_w = self._source.most_w(setup.supply.linear(some_s), some_s)
        shift_v, shift_ohm = setup.shifts(some_s)
        current_a = step_a = np.full(len(some_s), MOST_A / 2)
        for _ in range(HALVINGS):
            drive_v = np.interp(current_a, CURRENTS_A, self._drives_v) + shift_v + shift_ohm * current_a
            step_a = step_a / 2
            current_a = current_a + np.where(current_a * drive_v < power_w, step_a, -step_a)
        return Profile(some_s, current_a - step_a).linear(times_s)
