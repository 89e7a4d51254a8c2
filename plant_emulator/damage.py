"""What faults make of the stack and of the converter."""

from dataclasses import dataclass

import numpy as np

from plant_emulator.faults import Fault
from plant_emulator.impedance import Impedance
from plant_emulator.profile import Floats
from plant_emulator.stack import Kinetics, Stack

STACK_FAULT_OHM = {"short": 0.005, "open": 1e4}
CONTACT_STAGE = 1.25  # a worsening contact changes the circuit each time the resistance has grown by this factor


def converter_damage(faults: list[Fault], times_s: Floats) -> Floats:
    """Four rows: the share of L_p that is left, the ohms that each switch has gained, and 1 if the low one works."""
    damage = np.repeat([[1.0], [0.0], [0.0], [1.0]], len(times_s), axis=1)
    choke_share, high_ohm, low_ohm, low_works = damage
    for fault in faults:
        if fault.kind == "choke":
            choke_share *= fault.factor(times_s)
        elif fault.kind == "low_switch_open":
            low_works[fault.active(times_s)] = 0
        else:
            (high_ohm if fault.kind == "high_switch" else low_ohm)[:] += fault.amount * fault.grown(times_s)
    return damage


@dataclass(frozen=True)
class Damage:
    """For each sample of a block."""

    live_share: Floats  # of the cells
    resistor_ohm: Floats  # in their place, once none is live
    contact_ohm: Floats
    contact_rest_ohm: Floats  # between two stages; the stack's source makes up for it

    @classmethod
    def of(cls, stack: Stack, faults: list[Fault], times_s: Floats) -> "Damage":
        shorted, resistor_ohm, contact_ohm, rest_ohm = np.zeros((4, len(times_s)))
        for fault in faults:
            active = fault.active(times_s)
            if fault.kind == "cell_short":
                shorted += active * fault.amount
            elif fault.kind == "contact":
                grown = fault.grown(times_s)
                ohm, base_ohm = grown * fault.amount, stack.impedance.series_ohm
                stage = np.floor(np.log1p(ohm / base_ohm) / np.log(CONTACT_STAGE))
                staged_ohm = np.where(grown < 1, base_ohm * (CONTACT_STAGE**stage - 1), ohm)
                contact_ohm += staged_ohm
                rest_ohm += ohm - staged_ohm
            else:
                resistor_ohm[active] = fault.amount or STACK_FAULT_OHM[fault.kind]
        resistor_ohm[(shorted >= stack.cells) & (resistor_ohm == 0)] = STACK_FAULT_OHM["short"]
        return cls(np.where(resistor_ohm > 0, 0, 1 - shorted / stack.cells), resistor_ohm, contact_ohm, rest_ohm)

    def stages(self) -> list[tuple[int, "Stage"]]:
        """Each with the sample before which it ends."""
        table = np.array([self.live_share, self.resistor_ohm, self.contact_ohm])
        ends = [*(np.flatnonzero(np.diff(table).any(axis=0)) + 1).tolist(), table.shape[1]]
        return [(end, Stage(*table[:, end - 1].tolist())) for end in ends]


@dataclass(frozen=True)
class Stage:
    """While it lasts, the circuit stays the same."""

    live_share: float = 1.0
    resistor_ohm: float = 0.0
    contact_ohm: float = 0.0

    def load(self, stack: Stack) -> tuple[Impedance, Kinetics | None]:
        if not self.live_share:  # a plain resistor: its cells are made too small to matter
            cells = ((1e-9, 1e3),) * len(stack.linearised(0).cells)
            return Impedance(self.resistor_ohm + self.contact_ohm, cells), None
        live = stack.impedance.scaled(self.live_share)
        kinetics = stack.kinetics.scaled(self.live_share) if stack.kinetics else None
        return Impedance(live.series_ohm + self.contact_ohm, live.cells), kinetics
