"""The sensors, with their noise and their faults."""

from dataclasses import dataclass
from math import hypot, inf

import numpy as np
from numpy.typing import NDArray

from plant_emulator.adc import CODES, Adc, code_table, convert
from plant_emulator.circuit import SENSED, V_STACK
from plant_emulator.kernel import Engine, kernel
from plant_emulator.profile import Floats
from plant_emulator.state import BLOCK, State

ADC_MAX = CODES - 1
SENSORS = ("current", "supply", "stack")
CURRENT, SUPPLY, STACK = range(3)
SENSOR_FAULTS = ("bias", "gain", "drift", "noise", "stuck")
STACK_FAULTS = ("short", "open", "contact", "cell_short")
NOISE_TURN = 512  # faults of noise draw from one stream, in turns of this many samples


@dataclass(frozen=True)
class Channel:
    """value = zero + per_count * count."""

    per_count: float
    zero: float
    noise_rms: float = 0.0
    gain: float = 1.0


@dataclass(frozen=True)
class Fault:
    """One of SENSOR_FAULTS, of `sensor`; or one of STACK_FAULTS."""

    kind: str
    start_s: float
    end_s: float = inf
    amount: float = 0.0
    sensor: str = "current"
    ramp_s: float = 0.0  # a contact takes this long to reach its amount

    @property
    def part(self) -> str:
        """current_sensor, supply_sensor, stack_sensor or stack."""
        return "stack" if self.kind in STACK_FAULTS else f"{self.sensor}_sensor"

    def active(self, times_s: Floats) -> NDArray[np.bool_]:
        # The nanosecond keeps an edge on the sample that it names, whatever the rounding.
        return (times_s + 1e-9 >= self.start_s) & (times_s + 1e-9 < self.end_s)

    def touches(self, times_s: Floats) -> bool:
        return bool(times_s[-1] + 1e-9 >= self.start_s and times_s[0] + 1e-9 < self.end_s)


class Sensors:
    """Prepares a block of samples at once, so that reading one is cheap."""

    def __init__(
        self, p: State, engine: Engine, channels: list[Channel], adc: Adc, faults: tuple[Fault, ...], seed: int
    ) -> None:
        self._faults = [fault for fault in faults if fault.kind in SENSOR_FAULTS]
        # Separate streams: adding a fault or a sensor leaves the other noise as it was.
        current_rng, supply_rng, self._fault_rng, stack_rng = np.random.default_rng(seed).spawn(4)
        self._rngs = (current_rng, supply_rng, stack_rng)[: len(channels)]
        shape = (len(SENSORS), BLOCK)
        self._noise, self._gain, self._offset = np.zeros(shape), np.ones(shape), np.zeros(shape)
        self._stuck = np.zeros(shape, np.int32)
        self._was_faulty = False
        p.noise, p.fault_gain, p.fault_offset = map(engine.buffer, (self._noise, self._gain, self._offset))
        p.stuck = engine.buffer(self._stuck)
        # One draw serves for the sensor's noise and the ADC's.
        table = [(c.per_count, c.zero, c.gain, hypot(c.noise_rms, adc.noise_steps * c.per_count)) for c in channels]
        p.per_count, p.zero, p.gain, p.noise_rms = map(engine.buffer, np.array(table, float).T.copy())
        p.channels = len(channels)
        at_power_up = (0.0, p.supply_v, p.x[V_STACK])
        p.reading = engine.buffer(np.array([c.gain * true for c, true in zip(channels, at_power_up, strict=False)]))
        p.codes, p.adc_is_ideal = engine.buffer(code_table(adc.kind)), adc.kind == "ideal"
        p.adc_noise_steps, p.adc_gain, p.adc_offset_steps = adc.noise_steps, adc.gain, adc.offset_steps

    def prepare(self, times_s: Floats) -> None:
        for rng, noise in zip(self._rngs, self._noise, strict=False):
            rng.standard_normal(out=noise)
        if self._was_faulty:
            self._gain[:], self._offset[:], self._stuck[:] = 1, 0, 0
        faults = [(fault, fault.active(times_s)) for fault in self._faults if fault.touches(times_s)]
        self._was_faulty = bool(faults)
        for fault, active in faults:
            channel = SENSORS.index(fault.sensor)
            if fault.kind == "gain":
                self._gain[channel][active] *= fault.amount
            elif fault.kind == "bias":
                self._offset[channel][active] += fault.amount
            elif fault.kind == "drift":
                self._offset[channel][active] += fault.amount * (times_s[active] - fault.start_s)
            elif fault.kind == "stuck":
                self._stuck[channel][active] = 1
        noisy = [(fault, active) for fault, active in faults if fault.kind == "noise"]
        for first in range(0, BLOCK, NOISE_TURN):
            for fault, active in noisy:
                at = first + np.flatnonzero(active[first : first + NOISE_TURN])
                self._offset[SENSORS.index(fault.sensor), at] += self._fault_rng.normal(0, fault.amount, len(at))


@kernel
def read(p: State, channel: int, true: float) -> int:
    at = channel * BLOCK + p.at
    noise = p.noise[at] * p.noise_rms[channel]
    adc_noise_steps = 0.0
    if p.stuck[at]:
        adc_noise_steps = p.noise[at] * p.adc_noise_steps
    else:
        p.reading[channel] = true * p.gain[channel] * p.fault_gain[at] + p.fault_offset[at] + noise
    if channel == CURRENT:
        p.fault_a = p.reading[channel] - (true + noise)
    return convert(p, (p.reading[channel] - p.zero[channel]) / p.per_count[channel] + adc_noise_steps)


@kernel
def sense(p: State) -> None:
    p.current_count = read(p, CURRENT, p.x[SENSED] if p.sensor_filtered else p.current_a)
    p.supply_count = read(p, SUPPLY, p.supply_v)
    if p.channels > STACK:
        p.stack_count = read(p, STACK, p.x[V_STACK])
