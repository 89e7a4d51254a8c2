"""The campaign's faults. Their sizes are written for the paper's bench, and scaled to any other."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from h2loop.campaign.subjects import Scale
from plant_emulator.faults import Fault


@dataclass(frozen=True)
class Draw:
    """What a fault's size may depend on."""

    rng: np.random.Generator
    sign: int
    scale: Scale
    least_a: float  # the lower of the two setpoints that a ramp may be between
    now_a: float  # the setpoint as the fault strikes,
    most_a: float  # and the highest from then on
    min_fault_a: float
    period_s: float

    def between(self, low: float, high: float) -> float:
        return self.rng.uniform(low, high)

    def amperes(self, low: float, high: float) -> float:
        return self.between(low, high) * self.scale.current

    def ohms(self, low: float, high: float) -> float:
        return self.between(low, high) * self.scale.stack / self.scale.current

    def glitch(self, sensor: str, size: float) -> Fault:
        return Fault("glitch", 0, self.period_s, size, sensor)

    def stuck_noisily(self, sensor: str = "current", at: float | None = None) -> Fault:
        return Fault("stuck", 0, sensor=sensor, noise_kept=min(self.between(0.3, 1.7), 1), stuck_at=at)

    def now_and_then(self, fault: Fault) -> Fault:
        return replace(fault, on_s=self.between(0.02, 0.5), off_s=self.between(0.05, 1))


# The start of each counts from the moment at which the trial's first fault strikes.
Faults = dict[str, Callable[[Draw], Fault | tuple[Fault, Fault]]]


def _bias(d: Draw, start_s: float = 0) -> Fault:
    return Fault("bias", start_s, amount=d.sign * d.amperes(2, 4.5))


def _gain(d: Draw, start_s: float = 0) -> Fault:
    return Fault("gain", start_s, amount=1 + d.sign * max(0.15, 1.1 * d.scale.current / d.least_a))


def _contact(d: Draw) -> Fault:
    return Fault("contact", 0, amount=d.ohms(0.01, 0.03))


FAULTS: Faults = {
    "small bias": lambda d: Fault("bias", 0, amount=d.sign * d.scale.current),
    "supply gain": lambda d: Fault("gain", 0, amount=1 + d.sign * d.between(0.05, 0.1), sensor="supply"),
    "contact": _contact,
    "bias": _bias,
    "supply bias": lambda d: Fault("bias", 0, amount=d.sign * d.between(1.5, 4) * d.scale.supply, sensor="supply"),
    "cell short": lambda d: Fault("cell_short", 0, amount=1),
    "gain": _gain,
    "supply stuck": lambda d: Fault("stuck", 0, sensor="supply"),
    "worsening contact": lambda d: Fault("contact", 0, amount=d.ohms(0.02, 0.05), ramp_s=d.between(2, 8)),
    "dead": lambda d: Fault("gain", 0, amount=0.0),
    "short": lambda d: Fault("short", 0),
    "stuck": lambda d: Fault("stuck", 0),
    "open": lambda d: Fault("open", 0),
    "drift": lambda d: Fault("drift", 0, amount=d.sign * d.amperes(0.08, 0.15)),
    "creep": lambda d: Fault("drift", 0, amount=d.sign * d.amperes(0.005, 0.009)),
    "noise": lambda d: Fault("noise", 0, amount=d.amperes(0.5, 1)),
}
THIRD_SENSOR_FAULTS: Faults = {
    "stack gain": lambda d: Fault("gain", 0, amount=1 + d.sign * d.between(0.05, 0.1), sensor="stack"),
    "stack bias": lambda d: Fault("bias", 0, amount=d.sign * d.between(0.3, 0.8) * d.scale.stack, sensor="stack"),
    "stack stuck": lambda d: Fault("stuck", 0, sensor="stack"),
}
# The drawn benches meet these as well.
ROUGH_FAULTS: Faults = {
    "stuck with noise": lambda d: d.stuck_noisily(),
    "stuck low": lambda d: d.stuck_noisily(at=d.now_a - d.amperes(0.05, 0.4)),
    "stuck high": lambda d: d.stuck_noisily(at=d.now_a + d.amperes(0.05, 0.4)),
    "floating": lambda d: d.stuck_noisily(at=d.amperes(-1, 3)),
    "clip": lambda d: Fault("clip", 0, amount=d.most_a * d.between(0.5, 0.95), noise_kept=d.between(0, 1)),
    "flatten": lambda d: Fault("flatten", 0, amount=d.most_a * d.between(0.5, 0.95), slope=d.between(0.1, 0.25)),
    "stuck now and then": lambda d: d.now_and_then(d.stuck_noisily()),
    "bias now and then": lambda d: d.now_and_then(_bias(d)),
    "gradual bias": lambda d: replace(_bias(d), ramp_s=d.between(0.001, 0.02)),
    "gradual gain": lambda d: replace(_gain(d), ramp_s=d.between(0.5, 4)),
    "hum": lambda d: Fault("hum", 0, amount=d.min_fault_a * d.between(0.3, 0.95), hz=d.between(0.02, 1) / d.period_s),
    "glitch": lambda d: d.glitch("current", d.amperes(2, 8) if d.sign > 0 else -d.least_a * d.between(0.3, 1)),
    "supply glitch": lambda d: d.glitch("supply", d.sign * d.between(0.3, 0.95) * d.scale.spare_supply_v),
    "supply stuck with noise": lambda d: d.stuck_noisily("supply"),
    "changed choke": lambda d: Fault("choke", 0, amount=1 + d.sign * d.between(0.04, 0.08), ramp_s=d.between(0.1, 2)),
    "lost turns": lambda d: Fault("choke", 0, amount=d.between(0.6, 0.9)),
    "hot high switch": lambda d: Fault("high_switch", 0, amount=d.ohms(0.05, 0.2), ramp_s=d.between(0.5, 4)),
    "hot low switch": lambda d: Fault("low_switch", 0, amount=d.ohms(0.01, 0.03), ramp_s=d.between(0.5, 4)),
    "open low switch": lambda d: Fault("low_switch_open", 0),
    "reference": lambda d: Fault("reference", 0, amount=1 + d.sign * d.between(0.01, 0.03), ramp_s=d.between(0.01, 2)),
    "loose contact": lambda d: d.now_and_then(_contact(d)),
    "soft short": lambda d: Fault("short", 0, amount=d.ohms(0.02, 0.08)),
    "contact, then bias": lambda d: (_contact(d), _bias(d, d.between(1.5, 3))),
    "bias, then gain": lambda d: (_bias(d), _gain(d, d.between(1.5, 3))),
}
ROUGH_THIRD_SENSOR_FAULTS: Faults = {
    "stack glitch": lambda d: d.glitch("stack", d.between(-3, 1) * d.scale.stack),
    "stack stuck with noise": lambda d: d.stuck_noisily("stack"),
}


def faults_for(is_drawn: bool, has_third_sensor: bool) -> Faults:
    tables = [FAULTS, ROUGH_FAULTS] if is_drawn else [FAULTS]
    if has_third_sensor:
        tables += [THIRD_SENSOR_FAULTS, ROUGH_THIRD_SENSOR_FAULTS] if is_drawn else [THIRD_SENSOR_FAULTS]
    return {name: fault for table in tables for name, fault in table.items()}
