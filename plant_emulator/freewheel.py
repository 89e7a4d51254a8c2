"""The converter while its gates are off for part of each PWM period, or for all of it.

While they are off, a leg's current flows through a diode: the lower one if it is positive, the
upper one if it is negative. A leg's mean voltage is then anywhere between two bounds, and no
current flows while the voltage that the leg works against lies between them.
"""

from math import ceil

import numpy as np

from plant_emulator.circuit import I_P, I_S, V_CS, V_STACK, Circuit, Converter
from plant_emulator.profile import Floats

SUBSTEP_MAX_S = 25e-6  # a sixteenth of the period of L_s with C_s
LEGS = (I_P, I_S)


class Freewheel:
    def __init__(self, converter: Converter, circuit: Circuit, period_s: float) -> None:
        self._converter = converter
        self._substeps = ceil(period_s / SUBSTEP_MAX_S)
        self._models: dict[tuple[int, ...], tuple[Floats, Floats]] = {
            blocked: circuit.discretised(period_s / self._substeps, blocked) for blocked in ((), (I_P,), (I_S,), LEGS)
        }
        self._at_rest, _ = circuit.discretised(period_s, LEGS)

    def advance(self, x: Floats, duty: float, enable: float, supply_v: Floats) -> Floats:
        """`enable` is the share of the period with the gates enabled; it includes the duty pulse."""
        ends_v = (float(supply_v.min()), float(supply_v.max()))
        if not any(self._conducting(x, duty, enable, volts) for volts in ends_v):
            return self._at_rest @ x
        for substep in range(self._substeps):
            volts = float(supply_v[substep * len(supply_v) // self._substeps])
            x = self._substep(x, self._conducting(x, duty, enable, volts))
        return x

    def _conducting(self, x: Floats, duty: float, enable: float, supply_v: float) -> dict[int, tuple[float, int]]:
        """The mean voltage and the direction of each leg that carries current."""
        off, diode_v = 1 - enable, self._converter.diode_v
        high_side = (max(duty - self._converter.dead_duty, 0), enable - duty)
        against_v = (x[V_STACK], x[V_STACK] + x[V_CS])
        legs = {}
        for leg in LEGS:
            forward_v = high_side[leg] * supply_v - off * diode_v
            reverse_v = high_side[leg] * supply_v + off * (supply_v + diode_v)
            if x[leg] > 0 or (x[leg] == 0 and forward_v > against_v[leg]):
                legs[leg] = (forward_v, 1)
            elif x[leg] < 0 or reverse_v < against_v[leg]:
                legs[leg] = (reverse_v, -1)
        return legs

    def _substep(self, x: Floats, legs: dict[int, tuple[float, int]]) -> Floats:
        blocked = tuple(leg for leg in LEGS if leg not in legs)
        a, b = self._models[blocked]
        start = x.copy()
        start[list(blocked)] = 0
        after = a @ start + b @ np.array([legs[leg][0] if leg in legs else 0.0 for leg in LEGS])
        # A diode stops a current at zero: take the substep again without the legs that got there.
        still = {leg: flow for leg, flow in legs.items() if after[leg] * flow[1] > 0}
        return after if len(still) == len(legs) else self._substep(x, still)
