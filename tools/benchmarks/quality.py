"""Control quality beside simple-pid and pyadrc.

All get the same help and the same search. Each one's command is divided by the measured supply, and each may have its
setpoint ramped. Only gains count that stay calm with 1.6 times the gain and 20 % less inductance.

pyadrc with the least absolute error sets a bar. `tuned` is the quickest step with no more overshoot than that and no
more error in the sag, and `gentle` the quickest that overshoots by no more than the band.
"""

import tomllib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from math import inf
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
from plant_emulator.faults import Fault
from plant_emulator.plant import Plant
from plant_emulator.profile import Floats, Profile

HERE = Path("benchmark")
PERIOD_S, NOMINAL_V, DUTY_MAX, MARGIN = 0.001, 40, 0.9, 1.6
STEP_AT, SETTLED_AT, SAG_AT, FAULT_AT, END_AT = 500, 700, 1000, 1500, 2500  # samples
NO_RAMP = 1e6
RAMPS_A_PER_S = (NO_RAMP, 2500, 1500, 1000, 700)
RAMPS = [(ramp,) for ramp in RAMPS_A_PER_S]
HOPELESS_MS = 60

Law = Callable[[float, float, float], float]  # from setpoint, current and supply to the duty
Setting = tuple[float, ...]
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
    alpha: float,
    kp: float,
    window: float = 16,
    ramp: float = NO_RAMP,
    calibration: dict[str, Any] | None = None,
    delay: int = 0,
) -> Law:
    detector = "learned" if calibration else "none"
    settings = Settings(
        alpha=alpha, kp=kp, window=int(window), slew_a_per_s=ramp, detector=detector, reference_delay=delay
    )
    controller = Controller(settings, calibration)

    def law(setpoint_a: float, current_a: float, supply_v: float) -> float:
        controller.setpoint_a = setpoint_a
        return controller.step(current_a, supply_v)

    return law


def _own_law(alpha: float, kp: float, window: float, ramp: float = NO_RAMP, delay: int = 0, **extras: Any) -> Law:
    return h2loop_law(alpha, kp, window, ramp, delay=delay, **extras)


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
    return round(float(np.flatnonzero(abs(step_a) > track.band_a)[-1] + 1) * PERIOD_S * 1e3, 6)


def score(law: Law, track: Track, names: str, setting: Setting) -> dict[str, Any]:
    error_a = errors_a(law, track.loop(), END_AT)
    step_a = error_a[STEP_AT:SAG_AT]
    named = zip(names.split(), setting, strict=False)
    return {
        "gains": ", ".join(f"{name} {gain:g}" for name, gain in named if gain not in (0, NO_RAMP)),
        "settling_ms": _settling_ms(step_a, track),
        "overshoot_a": float(step_a.max()),
        "sag_error_a": float(abs(error_a[SAG_AT:FAULT_AT]).max()),
        "fault_error_a": float(abs(error_a[-500:].mean())),
    }


class Search:
    """A setting is the gains, and then the shape of the reference."""

    def __init__(
        self,
        make: Callable[..., Law],
        track: Track,
        names: str,
        grids: Iterable[Iterable[float]],
        shapes: Sequence[Setting] = RAMPS,
        **extras: object,
    ) -> None:
        """`extras` are for the scores only: a detector would take a wrong gain for a fault."""
        self._make, self._nominal, self._lively = make, track.loop(), track.loop(0.8)
        self.score = cache(lambda setting: score(make(*setting, **extras), track, names, setting))
        rounded = ([float(f"{gain:.2g}") for gain in grid] for grid in grids)
        self._calm = [gains for gains in product(*rounded) if self._is_calm(gains)]
        self._steps: list[tuple[float, float, Setting]] = []  # with their settling and overshoot
        for gains in self._calm:
            for shape in shapes:
                step_a = errors_a(make(*gains, *shape), self._nominal, SETTLED_AT)[STEP_AT:]
                self._steps.append((_settling_ms(step_a, track), step_a.max(), (*gains, *shape)))
                if abs(step_a[HOPELESS_MS]) > track.band_a:  # no shape would make up for it
                    break

    def _is_calm(self, gains: Setting) -> bool:
        try:
            return bool(errors_a(self._make(*gains), self._lively, SAG_AT, MARGIN)[-200:].std() < 0.15)
        except SettingsError:
            return False

    def least_error(self) -> dict[str, Any]:
        """In the step and the sag, with no ramp."""
        errors = {
            gains: abs(errors_a(self._make(*gains), self._nominal, FAULT_AT)[STEP_AT:]).sum() for gains in self._calm
        }
        return self.score(min(errors, key=errors.__getitem__))

    def quickest(self, overshoot_a: float, sag_error_a: float = inf) -> dict[str, Any]:
        """The limit in the sag is waived for one that cannot keep it."""
        best, best_ms = None, HOPELESS_MS
        for settling_ms, peak_a, setting in sorted(self._steps):
            if peak_a <= overshoot_a and settling_ms < best_ms:
                found = self.score(setting)  # which may settle later, with a detector and over a longer time
                is_within = found["overshoot_a"] <= overshoot_a and found["sag_error_a"] <= sag_error_a
                if is_within and found["settling_ms"] < best_ms:
                    best, best_ms = found, found["settling_ms"]
        return best or self.quickest(overshoot_a if sag_error_a < inf else inf)


def measure(track: Track = PAPER) -> Scores:
    written = tomllib.loads(bench_file("pico"))["controller"]
    defaults = (written["alpha"], written["kp"], written["window"], written.get("slew_a_per_s", Settings.slew_a_per_s))
    # Every grid of gains has steps of 26 %.
    b0s, poles = np.geomspace(5e4, 1e6, 14), np.geomspace(80, 1600, 14)
    own_grids, calibration = (b0s[3:11], 1.25 * poles[6:], (6, 8, 10, 12)), calibration_on(track)
    pid_grids = np.geomspace(5e-4, 1e-2, 14), np.geomspace(0.1, 2, 14)
    searches = {
        "h2loop": Search(
            _own_law,
            track,
            "alpha kp N ramp delay",
            own_grids,
            list(product(RAMPS_A_PER_S, (0, 1, 2))),
            calibration=calibration,
        ),
        "simple-pid": Search(pid_law, track, "Kp Ki ramp", pid_grids),
        "pyadrc": Search(adrc_law, track, "b0 w_cl ramp", (b0s, poles)),
    }
    bar = searches["pyadrc"].least_error()
    scores = {"h2loop, defaults": searches["h2loop"].score(defaults)}
    for name, search in searches.items():
        scores["h2loop, tuned" if name == "h2loop" else name] = search.quickest(bar["overshoot_a"], bar["sag_error_a"])
    return scores | {f"{name}, gentle": search.quickest(track.band_a) for name, search in searches.items()}


def table(scores: Scores, track: Track = PAPER) -> str:
    step = f"5 A step to {track.band_a:g} A, ms"
    header = [f"`{track.model}`, {track.adc} ADC", "gains", step, "overshoot, A", "sag error, A", "with the fault, A"]
    rows = [
        [name, gains, *(f"{x:.3g}" for x in rest)]
        for name, score in scores.items()
        for gains, *rest in [score.values()]
    ]
    return markdown_table(header, rows)
