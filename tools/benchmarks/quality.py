"""Control quality beside simple-pid and pyadrc.

All get the same help and the same tuning. Each one's command is divided by the measured supply, and each may have its
setpoint ramped. The search is for the quickest step that stays within the band once it is there, among the
settings that stay calm with 1.6 times the gain and 20 % less inductance.
"""

import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyadrc
from simple_pid import PID

from controller import Controller, Settings, SettingsError
from h2loop.commissioning.calibrate import accepted, commission_emulated
from h2loop.console import markdown_table
from h2loop.files.sections import Loop
from h2loop.files.template import bench_file
from h2loop.simulation.compiler import best_engine
from h2loop.simulation.setup import plant_of
from plant_emulator.plant import Plant
from plant_emulator.profile import Floats, Profile
from plant_emulator.sensors import Fault

HERE = Path("benchmark")
PERIOD_S, NOMINAL_V, DUTY_MAX, MARGIN = 0.001, 40, 0.9, 1.6
STEP_AT, SETTLED_AT, SAG_AT, FAULT_AT, END_AT = 500, 700, 1000, 1500, 2500  # samples
NO_RAMP = 1e6
RAMPS_A_PER_S = (NO_RAMP, 1500, 1000, 700)

Law = Callable[[float, float, float], float]  # from setpoint, current and supply to the duty
Scores = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Track:
    model: str
    adc: str
    band_a: float  # a step has settled within this

    def loop(self, inductance: float = 1) -> Loop:
        plant = {"model": self.model, "pwm_steps": 16383, "lp_h": inductance * Loop().plant.lp_h}
        return Loop.model_validate({"plant": plant, "sensors": {"adc": self.adc}})


PAPER = Track("paper", "ideal", 0.1)
REALISTIC = Track("stack", "rp2040", 0.25)  # the ADC alone is 0.1 A wrong


@cache
def calibration_on(track: Track) -> dict[str, Any]:
    return accepted(commission_emulated(track.loop(), HERE, 1)).model_dump()


def h2loop_law(
    alpha: float, kp: float, window: float = 16, ramp: float = NO_RAMP, calibration: dict[str, Any] | None = None
) -> Law:
    detector = "learned" if calibration else "none"
    settings = Settings(alpha=alpha, kp=kp, window=int(window), slew_a_per_s=ramp, detector=detector)
    controller = Controller(settings, calibration)

    def law(setpoint_a: float, current_a: float, supply_v: float) -> float:
        controller.setpoint_a = setpoint_a
        return controller.step(current_a, supply_v)

    return law


def _ramped(ramp_a_per_s: float, command: Callable[[float, float], float]) -> Law:
    reference_a, most_a = 0.0, ramp_a_per_s * PERIOD_S

    def law(setpoint_a: float, current_a: float, supply_v: float) -> float:
        nonlocal reference_a
        reference_a += min(max(setpoint_a - reference_a, -most_a), most_a)
        return command(reference_a, current_a) * NOMINAL_V / supply_v

    return law


def pid_law(kp: float, ki: float, ramp: float = NO_RAMP) -> Law:
    pid = PID(kp, ki, 0, sample_time=None, output_limits=(0, DUTY_MAX))

    def command(reference_a: float, current_a: float) -> float:
        pid.setpoint = reference_a
        return float(pid(current_a, PERIOD_S))

    return _ramped(ramp, command)


def adrc_law(b0: float, w_cl: float, ramp: float = NO_RAMP) -> Law:
    adrc, last = pyadrc.StateSpace(1, PERIOD_S, b0, w_cl, 5, m_lim=(0, DUTY_MAX)), 0.0

    def command(reference_a: float, current_a: float) -> float:
        nonlocal last
        last = float(np.squeeze(adrc(current_a, last, reference_a)))
        return last

    return _ramped(ramp, command)


def errors_a(law: Law, loop: Loop, samples: int, gain: float = 1) -> Floats:
    """10 A, a step to 15 A, a sag from 55 to 25 V in 100 ms, and then a sensor that reads 2 A too much."""
    setup = plant_of(loop, HERE, Profile.of([[SAG_AT * PERIOD_S, 55], [SAG_AT * PERIOD_S + 0.1, 25]]))
    plant = Plant(replace(setup, faults=(Fault("bias", FAULT_AT * PERIOD_S, amount=2),)), best_engine())
    sensors, errors = (setup.current_sensor, setup.supply_sensor), []
    for sample in range(samples):
        current_a, supply_v = (s.zero + s.per_count * n for s, n in zip(sensors, plant.sense(), strict=True))
        setpoint_a = 10 if sample < STEP_AT else 15
        errors.append(plant.current_a - setpoint_a)
        duty = min(max(gain * law(setpoint_a, current_a, supply_v), 0), DUTY_MAX)
        plant.advance(round(duty * setup.pwm_steps), setup.pwm_steps)
    return np.array(errors)


def _settling_ms(step_a: Floats, track: Track) -> float:
    return float(np.flatnonzero(abs(step_a) > track.band_a)[-1] + 1) * PERIOD_S * 1e3


def tuned(make: Callable[..., Law], track: Track, *grids: Iterable[float]) -> tuple[float, ...]:
    """The last of what it returns is the ramp."""
    costs, nominal, lively = {}, track.loop(), track.loop(0.8)
    for gains in product(*([float(f"{gain:.2g}") for gain in grid] for grid in grids)):
        try:
            if errors_a(make(*gains), lively, SAG_AT, MARGIN)[-200:].std() >= 0.15:
                continue
        except SettingsError:
            continue
        for ramp in RAMPS_A_PER_S:
            step_a = errors_a(make(*gains, ramp), nominal, SETTLED_AT)[STEP_AT:]
            if step_a.max() <= track.band_a:
                costs[*gains, ramp] = _settling_ms(step_a, track), abs(step_a).sum()
            if abs(step_a[60]) > track.band_a:  # a ramp would only make it slower
                break
    return min(costs, key=costs.__getitem__)


def _score(law: Law, track: Track, names: str, gains: Iterable[float]) -> dict[str, Any]:
    error_a = errors_a(law, track.loop(), END_AT)
    step_a = error_a[STEP_AT:SAG_AT]
    named = zip([*names.split(), "ramp"], gains, strict=True)
    return {
        "gains": ", ".join(f"{name} {gain:g}" for name, gain in named if (name, gain) != ("ramp", NO_RAMP)),
        "settling_ms": _settling_ms(step_a, track),
        "overshoot_a": float(step_a.max()),
        "sag_error_a": float(abs(error_a[SAG_AT:FAULT_AT]).max()),
        "fault_error_a": float(abs(error_a[-500:].mean())),
    }


def measure(track: Track = PAPER) -> Scores:
    written = tomllib.loads(bench_file("pico"))["controller"]
    defaults = (written["alpha"], written["kp"], written["window"], written.get("slew_a_per_s", Settings.slew_a_per_s))
    own = tuned(h2loop_law, track, np.geomspace(1.5e5, 4e5, 8), np.geomspace(600, 2000, 7), (4, 6, 8, 10))
    pid = tuned(pid_law, track, np.geomspace(5e-4, 1e-2, 14), np.geomspace(0.1, 2, 14))
    adrc = tuned(adrc_law, track, np.geomspace(5e4, 1e6, 14), np.geomspace(80, 1600, 14))
    return {
        name: _score(h2loop_law(alpha, kp, window, ramp, calibration_on(track)), track, "alpha kp N", gains)
        for name, gains in (("h2loop, defaults", defaults), ("h2loop, tuned", own))
        for alpha, kp, window, ramp in [gains]
    } | {
        "simple-pid": _score(pid_law(*pid), track, "Kp Ki", pid),
        "pyadrc": _score(adrc_law(*adrc), track, "b0 w_cl", adrc),
    }


def table(scores: Scores, track: Track = PAPER) -> str:
    step = f"5 A step to {track.band_a:g} A, ms"
    header = [f"`{track.model}`, {track.adc} ADC", "gains", step, "overshoot, A", "sag error, A", "with the fault, A"]
    rows = [
        [name, gains, *(f"{x:.3g}" for x in rest)]
        for name, score in scores.items()
        for gains, *rest in [score.values()]
    ]
    return markdown_table(header, rows)
