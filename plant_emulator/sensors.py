"""The sensors, with their noise, their interference and their faults. reading.py takes one sample of them."""

from dataclasses import dataclass
from math import hypot, tau

import numpy as np

from plant_emulator.adc import CODES, Adc, code_table
from plant_emulator.circuit import V_STACK
from plant_emulator.faults import ADC_FAULTS, SENSOR_FAULTS, SENSORS, Fault
from plant_emulator.gates import Pwm
from plant_emulator.kernel import Engine
from plant_emulator.profile import Floats, Profile
from plant_emulator.reading import CLIPS, CURRENT, FLATTENS, STUCK, STUCK_AT
from plant_emulator.state import BLOCK, State

ADC_MAX = CODES - 1
NOISE_TURN = 512  # faults of noise draw from one stream, in turns of this many samples
JITTER_S = 6e-6  # of the sampling, from peak to peak, as on the emulated RP2040


@dataclass(frozen=True)
class Channel:
    """value = zero + per_count * count."""

    per_count: float
    zero: float
    noise_rms: float = 0.0
    gain: float = 1.0
    hum: float = 0.0  # these two are peaks, and enter after the sensor's filter
    spike: float = 0.0


@dataclass(frozen=True)
class Flaws:
    """What belongs to no single channel, or to the current's alone."""

    hum_hz: float = 50.0
    spike_s: float = 1e-6  # the time constant with which a spike dies away
    ground_steps_per_a: float = 0.0  # what the stack's current adds to every pin, through a shared ground
    hysteresis: float = 0.0  # the share of a fall from its highest current that a Hall sensor does not follow
    zero_drift_a: Profile | None = None


class Sensors:
    """Prepares a block of samples at once, so that reading one is cheap."""

    def __init__(
        self,
        p: State,
        engine: Engine,
        channels: list[Channel],
        adc: Adc,
        flaws: Flaws,
        pwm: Pwm,
        faults: tuple[Fault, ...],
        seed: int,
    ) -> None:
        self._channels, self._adc, self._flaws, self._pwm = channels, adc, flaws, pwm
        self._faults = [fault for fault in faults if fault.kind in SENSOR_FAULTS + ADC_FAULTS]
        # Separate streams: adding a fault or a sensor leaves the other noise as it was.
        current_rng, supply_rng, self._fault_rng, stack_rng, self._timing_rng = np.random.default_rng(seed).spawn(5)
        self._rngs = (current_rng, supply_rng, stack_rng)[: len(channels)]
        self._hum_phase, self._first_pwm_phase = self._timing_rng.uniform(0, tau), pwm.first_phase(seed)
        shape = (len(SENSORS), BLOCK)
        self._noise, self._offset, self._hum, self._knee, self._slope, self._kept = np.zeros((6, *shape))
        self._gain, self._bend = np.ones(shape), np.zeros(shape, np.int32)
        self._reference, self._pwm_phase = np.ones(BLOCK), np.zeros(BLOCK)
        self._was_faulty = False
        p.noise, p.fault_gain, p.fault_offset = map(engine.buffer, (self._noise, self._gain, self._offset))
        p.knee, p.slope, p.noise_kept = map(engine.buffer, (self._knee, self._slope, self._kept))
        p.bend = engine.buffer(self._bend)
        p.hum, p.reference, p.pwm_phase = map(engine.buffer, (self._hum, self._reference, self._pwm_phase))
        self._connect(p, engine)

    def _connect(self, p: State, engine: Engine) -> None:
        channels, adc, flaws = self._channels, self._adc, self._flaws
        # One draw serves for the sensor's noise and the ADC's.
        table = [
            (c.per_count, c.zero, c.gain, hypot(c.noise_rms, adc.noise_steps * c.per_count), c.noise_rms, c.spike)
            for c in channels
        ]
        columns = [engine.buffer(np.array(column, float)) for column in zip(*table, strict=True)]
        p.per_count, p.zero, p.gain, p.noise_rms, p.own_noise_rms, p.spike = columns
        p.channels = len(channels)
        at_power_up = (0.0, p.supply_v, p.x[V_STACK])
        p.reading = engine.buffer(np.array([c.gain * true for c, true in zip(channels, at_power_up, strict=False)]))
        p.codes, p.adc_is_ideal = engine.buffer(code_table(adc.kind)), adc.kind == "ideal"
        p.adc_noise_steps, p.adc_gain, p.adc_offset_steps = adc.noise_steps, adc.gain, adc.offset_steps
        p.ground_steps_per_a, p.hysteresis = flaws.ground_steps_per_a, flaws.hysteresis
        p.spike_periods = flaws.spike_s / self._pwm.period_s if any(c.spike for c in channels) else 0.0

    def prepare(self, times_s: Floats) -> None:
        for rng, noise in zip(self._rngs, self._noise, strict=False):
            rng.standard_normal(out=noise)
        if self._was_faulty:
            self._gain[:], self._offset[:], self._bend[:], self._reference[:] = 1, 0, 0, 1
        self._prepare_flaws(times_s)
        faults = [fault for fault in self._faults if fault.touches(times_s)]
        self._was_faulty = bool(faults)
        for fault in faults:
            self._add(fault, times_s)
        noisy = [(fault, fault.grown(times_s)) for fault in faults if fault.kind == "noise"]
        for first in range(0, BLOCK, NOISE_TURN):
            for fault, grown in noisy:
                at = first + np.flatnonzero(grown[first : first + NOISE_TURN])
                noise = self._fault_rng.normal(0, fault.amount, len(at))
                self._offset[SENSORS.index(fault.sensor), at] += noise * grown[at]

    def _prepare_flaws(self, times_s: Floats) -> None:
        if any(channel.hum for channel in self._channels):
            wave = np.sin(tau * self._flaws.hum_hz * times_s + self._hum_phase)
            for channel, hum in zip(self._channels, self._hum, strict=False):
                hum[:] = channel.hum * wave
        if any(channel.spike for channel in self._channels):
            sampled_s = times_s + self._timing_rng.uniform(-JITTER_S / 2, JITTER_S / 2, BLOCK)
            self._pwm_phase[:] = (self._first_pwm_phase + sampled_s / self._pwm.period_s) % 1
        if self._flaws.zero_drift_a is not None:
            self._offset[CURRENT] = self._flaws.zero_drift_a.linear_over(times_s)

    def _add(self, fault: Fault, times_s: Floats) -> None:
        channel, active = SENSORS.index(fault.sensor), fault.active(times_s)
        if fault.kind == "reference":
            self._reference *= fault.factor(times_s)
        elif fault.kind == "gain":
            self._gain[channel] *= fault.factor(times_s)
        elif fault.kind in ("bias", "glitch"):
            self._offset[channel] += fault.amount * fault.grown(times_s)
        elif fault.kind == "drift":
            self._offset[channel][active] += fault.amount * (times_s[active] - fault.start_s)
        elif fault.kind == "hum":
            wave = np.sin(tau * fault.hz * times_s + self._hum_phase)
            self._offset[channel] += fault.amount * fault.grown(times_s) * wave
        elif fault.kind != "noise":
            stuck = STUCK if fault.stuck_at is None else STUCK_AT
            self._bend[channel][active] = {"stuck": stuck, "clip": CLIPS, "flatten": FLATTENS}[fault.kind]
            self._knee[channel][active] = fault.amount if fault.stuck_at is None else fault.stuck_at
            self._slope[channel][active], self._kept[channel][active] = fault.slope, fault.noise_kept
