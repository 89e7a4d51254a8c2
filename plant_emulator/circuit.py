"""The averaged state-space model of the converter and its load: a stacked interleaved buck, or one leg."""

from dataclasses import dataclass

import numpy as np

from plant_emulator.impedance import Impedance
from plant_emulator.profile import Floats
from plant_emulator.stack import KNEE_LAG_S

# The paper's states, then the RC cells. Between them stand three that the paper has no need of:
# the sensor's filter, the current that the knee follows, and the stack's source (held for a step).
I_P, I_S, V_STACK, V_CS, SENSED, LAGGED, SOURCE, CELLS = range(8)


@dataclass(frozen=True)
class Converter:
    lp_h: float
    ls_h: float
    lp_ohm: float
    ls_ohm: float
    cp_f: float
    cs_f: float
    sensor_filter_hz: float  # 0 for none
    dead_duty: float = 0.0  # dead time times switching frequency
    diode_v: float = 0.7
    legs: int = 2  # 1 is a plain buck, with no L_s and no C_s
    lp_left: float = 1.0  # the share of lp_h that is left at rated_a; `Circuit` is linear, and leaves this out
    rated_a: float = 1.0


@dataclass(frozen=True)
class Circuit:
    """dx/dt = a x + b [v_p, v_s], with v the mean voltages of the two legs."""

    a: Floats
    b: Floats
    current: Floats  # the stack's current is current @ x
    sensed: Floats  # the same after the sensor's filter

    @classmethod
    def of(cls, converter: Converter, load: Impedance) -> "Circuit":
        size = CELLS + len(load.cells)
        state = np.eye(size)
        current = (state[V_STACK] - state[SOURCE] - state[CELLS:].sum(axis=0)) / load.series_ohm
        a = np.zeros((size, size))
        a[I_P] = -(converter.lp_ohm * state[I_P] + state[V_STACK]) / converter.lp_h
        a[I_S] = -(converter.ls_ohm * state[I_S] + state[V_STACK] + state[V_CS]) / converter.ls_h
        a[V_STACK] = (state[I_P] + state[I_S] - current) / converter.cp_f
        a[V_CS] = state[I_S] / converter.cs_f
        a[SENSED] = (current - state[SENSED]) * 2 * np.pi * converter.sensor_filter_hz
        a[LAGGED] = (current - state[LAGGED]) / KNEE_LAG_S
        for at, (ohm, farad) in enumerate(load.cells, CELLS):
            a[at] = (current - state[at] / ohm) / farad
        b = np.column_stack([state[I_P] / converter.lp_h, state[I_S] / converter.ls_h])
        if converter.legs == 1:
            a[[I_S, V_CS]], b[I_S] = 0, 0
        return cls(a, b, current, state[SENSED] if converter.sensor_filter_hz else current)

    def discretised(self, step_s: float) -> tuple[Floats, Floats]:
        """The exact zero-order hold, which a system this stiff needs."""
        from scipy.linalg import expm  # slow to import, and the commands for a bench do without it

        size = len(self.a)
        joint = np.zeros((size + 2, size + 2))
        joint[:size] = np.hstack([self.a, self.b])
        joint = expm(joint * step_s)
        return joint[:size, :size], joint[:size, size:]
