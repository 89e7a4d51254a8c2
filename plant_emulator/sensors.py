"""The two sensors with their noise and faults, and the ADC."""

from dataclasses import dataclass
from math import inf

import numpy as np

from plant_emulator.profile import Floats

ADC_MAX = 4095


@dataclass(frozen=True)
class Channel:
    """value = zero + per_count * count."""

    per_count: float
    zero: float
    noise_rms: float = 0.0
    gain: float = 1.0


@dataclass(frozen=True)
class Fault:
    """Of the current sensor (bias, gain, drift, noise, stuck) or of the stack (short, open)."""

    kind: str
    start_s: float
    end_s: float = inf
    amount: float = 0.0

    def active(self, times_s: Floats) -> "np.typing.NDArray[np.bool_]":
        # The nanosecond keeps an edge on the sample that it names, whatever the rounding.
        return (times_s + 1e-9 >= self.start_s) & (times_s + 1e-9 < self.end_s)


class Sensors:
    """Prepares a block of samples at once, so that reading one is cheap."""

    def __init__(self, current: Channel, supply: Channel, faults: tuple[Fault, ...], seed: int) -> None:
        self._current, self._supply, self._faults = current, supply, faults
        # Separate streams: adding a fault leaves the other noise as it was.
        self._current_rng, self._supply_rng, self._fault_rng = np.random.default_rng(seed).spawn(3)
        self._block: list[tuple[float, float, float, bool, int]] = []
        self._reading_a = 0.0
        self.fault_a = 0.0  # what the faults added to the latest reading

    def prepare(self, times_s: Floats, supply_v: Floats) -> None:
        size = len(times_s)
        gain, offset_a, stuck = np.ones(size), np.zeros(size), np.zeros(size, dtype=bool)
        for fault in self._faults:
            active = fault.active(times_s)
            if fault.kind == "gain":
                gain[active] *= fault.amount
            elif fault.kind == "bias":
                offset_a[active] += fault.amount
            elif fault.kind == "drift":
                offset_a[active] += fault.amount * (times_s[active] - fault.start_s)
            elif fault.kind == "noise":
                offset_a[active] += self._fault_rng.normal(0, fault.amount, active.sum())
            elif fault.kind == "stuck":
                stuck |= active
        noise_a = self._current_rng.normal(0, self._current.noise_rms, size)
        read_v = supply_v * self._supply.gain + self._supply_rng.normal(0, self._supply.noise_rms, size)
        counts = np.clip(np.rint((read_v - self._supply.zero) / self._supply.per_count), 0, ADC_MAX).astype(int)
        columns = (gain, offset_a, noise_a, stuck, counts)
        self._block = list(zip(*(column.tolist() for column in columns), strict=True))

    def read(self, at: int, sensed_a: float) -> tuple[int, int]:
        """The ADC counts of current and supply for sample `at` of the block."""
        gain, offset_a, noise_a, stuck, supply_count = self._block[at]
        if not stuck:
            self._reading_a = sensed_a * gain + offset_a + noise_a
        self.fault_a = self._reading_a - (sensed_a + noise_a)
        count = round((self._reading_a - self._current.zero) / self._current.per_count)
        return (0 if count < 0 else ADC_MAX if count > ADC_MAX else count), supply_count
