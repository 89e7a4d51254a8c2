"""The whole plant as a board sees it: PWM counts in, ADC counts out."""

from dataclasses import dataclass, field

import numpy as np

from plant_emulator.circuit import CELLS, I_P, LAGGED, SOURCE, V_STACK, Circuit, Converter
from plant_emulator.freewheel import Freewheel
from plant_emulator.impedance import Impedance
from plant_emulator.profile import Floats, Profile
from plant_emulator.sensors import Channel, Fault, Sensors
from plant_emulator.stack import Stack

BLOCK = 512  # samples prepared at once
SUPPLY_SUBSTEPS = 8  # the supply changes this often within a sample
STACK_FAULT_OHM = {"short": 0.005, "open": 1e4}


@dataclass(frozen=True)
class PlantSetup:
    converter: Converter
    stack: Stack
    supply: Profile
    current_sensor: Channel
    supply_sensor: Channel
    period_s: float
    pwm_steps: int
    delay_samples: int = 1
    warming: Profile = field(default_factory=lambda: Profile.of([[0, 0]]))
    precharge_a: float = 0.0  # the RC cells start as this current would have left them
    faults: tuple[Fault, ...] = ()
    seed: int = 0


class _Stepper:
    """One sample of one circuit with the gates enabled, as a single matrix product.

    The vector is [x, stack current, sensed current, duty, 1]. The supply is known in advance, so
    its effect on the last two columns is worked out for a block of samples at once.
    """

    def __init__(self, converter: Converter, load: Impedance, period_s: float) -> None:
        circuit = Circuit.of(converter, load)
        self.freewheel = Freewheel(converter, circuit, period_s)
        size = len(circuit.a)
        self.outputs = np.vstack([np.eye(size), circuit.current, circuit.sensed, np.zeros((2, size))])
        a, b = circuit.discretised(period_s / SUPPLY_SUBSTEPS)
        responses = np.array([self.outputs @ np.linalg.matrix_power(a, n) @ b for n in range(SUPPLY_SUBSTEPS)])[::-1]
        # Leg p gives V u and leg s, in antiphase, V (1 - u).
        self._per_duty, self._constant = responses[:, :, 0] - responses[:, :, 1], responses[:, :, 1]
        self._block = np.zeros((BLOCK, size + 4, size + 4))
        self._block[:, :, :size] = self.outputs @ np.linalg.matrix_power(a, SUPPLY_SUBSTEPS)
        self.matrices = list(self._block)

    def prepare(self, supply_v: Floats) -> None:
        self._block[:, :, -2] = supply_v @ self._per_duty
        self._block[:, :, -1] = supply_v @ self._constant
        self._block[:, -1, -1] = 1


class Plant:
    """Call `sense`, then `advance`, once for each sample."""

    def __init__(self, setup: PlantSetup) -> None:
        self.setup = setup
        self.sensors = Sensors(setup.current_sensor, setup.supply_sensor, setup.faults, setup.seed)
        healthy = setup.stack.impedance
        self._stack_faults = [fault for fault in setup.faults if fault.kind in STACK_FAULT_OHM]
        # A failed stack is a plain resistor: its cells are made too small to matter.
        loads = [healthy] + [
            Impedance(STACK_FAULT_OHM[fault.kind], ((1e-9, 1e3),) * len(healthy.cells)) for fault in self._stack_faults
        ]
        self._steppers = [_Stepper(setup.converter, load, setup.period_s) for load in loads]
        x = np.zeros(CELLS + len(healthy.cells))
        x[CELLS:] = [ohm * setup.precharge_a for ohm, _ in healthy.cells]
        x[SOURCE] = setup.stack.source_v(0, float(setup.warming.linear(np.zeros(1))[0]))
        x[V_STACK] = x[SOURCE] + x[CELLS:].sum()
        self._vector = self._steppers[0].outputs @ x
        self._vector[-1] = 1
        self._values: list[float] = self._vector.tolist()
        self._pending = (0, 0)
        self._first = self._at = 0
        self._prepare()

    @property
    def current_a(self) -> float:
        """The true current."""
        return self._values[-4]

    @property
    def supply_v(self) -> float:
        """The true supply."""
        return self._supply_at_samples_v[self._at]

    def sense(self) -> tuple[int, int]:
        """The ADC counts of current and supply."""
        return self.sensors.read(self._at, self._values[-3])

    def advance(self, duty_count: int, enable_count: int) -> None:
        """Both run from 0 to `pwm_steps`. An `enable_count` of 0 is gates off."""
        setup, at, vector = self.setup, self._at, self._vector
        if setup.delay_samples:
            (duty_count, enable_count), self._pending = self._pending, (duty_count, enable_count)
        failed = self._failed[at]
        stepper = self._steppers[failed]
        vector[SOURCE] = 0 if failed else setup.stack.source_v(self._values[LAGGED], self._warming_k[at])
        duty = duty_count / setup.pwm_steps
        if enable_count >= setup.pwm_steps:
            # In the dead time a forward current takes the lower diode, a reverse one the upper.
            duty -= setup.converter.dead_duty if self._values[I_P] > 0 else -setup.converter.dead_duty
            vector[-2] = duty if duty > 0 else 0
            vector = stepper.matrices[at].dot(vector)
        else:
            enable = enable_count / setup.pwm_steps
            vector = stepper.outputs @ stepper.freewheel.advance(
                vector[:-4], min(duty, enable), enable, self._supply_v[at]
            )
            vector[-1] = 1
        self._vector = vector
        self._values = vector.tolist()
        self._at = at + 1
        if self._at == BLOCK:
            self._first, self._at = self._first + BLOCK, 0
            self._prepare()

    def _prepare(self) -> None:
        setup = self.setup
        times_s = np.arange(self._first, self._first + BLOCK) * setup.period_s
        within_s = (np.arange(SUPPLY_SUBSTEPS) + 0.5) / SUPPLY_SUBSTEPS * setup.period_s
        self._supply_v = setup.supply.linear(times_s[:, None] + within_s)
        at_samples_v = setup.supply.linear(times_s)
        self._supply_at_samples_v: list[float] = at_samples_v.tolist()
        self.sensors.prepare(times_s, at_samples_v)
        self._warming_k: list[float] = setup.warming.linear(times_s).tolist()
        failed = np.zeros(BLOCK, dtype=int)
        for number, fault in enumerate(self._stack_faults, 1):
            failed[fault.active(times_s)] = number
        self._failed: list[int] = failed.tolist()
        for number in set(self._failed):
            self._steppers[number].prepare(self._supply_v)
