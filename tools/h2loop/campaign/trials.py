"""The campaign's seeded runs: which plants, and what happens to them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from h2loop.files.plant import PlantSection
from h2loop.files.sections import LimitsSection, Loop, SensorsSection
from h2loop.simulation.setup import Experiment, plant_of
from plant_emulator.impedance import PAPER_IMPEDANCE
from plant_emulator.profile import Floats, Profile
from plant_emulator.sensors import Fault
from plant_emulator.stack import default_polarization

SPREAD = 0.2
FAULT_RUN_S = 24.0
SETTLED_S = 30.0  # long enough for the paper's detector to latch
WARM_UP_S, WARM_UP_K = 1200.0, 30.0
EDGE_S = 0.03  # about the fastest 30 V step that the default trips ride through at every current
NOWHERE = Path("campaign")

# A 30 V step within one sample drives some 30 A through the inductor before any sampled loop can
# answer. To see what the detector makes of that, some runs have the sensor's range and the trips opened.
OPEN_SENSORS = SensorsSection(current_a_per_v=36, current_zero_v=0.85)
OPEN_LIMITS = LimitsSection(over_current_a=85, reverse_current_a=29, short_circuit_a=20)

FAULT_KINDS = ("small bias", "bias", "gain", "dead", "stuck", "drift", "short")


@dataclass(frozen=True)
class Subject:
    """A plant, to be commissioned once."""

    family: str  # "paper" or "stack"
    loop: Loop
    seed: int


@dataclass(frozen=True)
class Trial:
    kind: str  # "healthy", or one of FAULT_KINDS
    experiment: Experiment
    steps_s: Floats  # of the setpoint and of the supply


def _varied(model: str, rng: np.random.Generator) -> dict[str, Any]:
    def factor() -> float:
        return float(rng.uniform(1 - SPREAD, 1 + SPREAD))

    plant: dict[str, Any] = {"model": model}
    for name in ("lp_h", "ls_h", "lp_ohm", "ls_ohm", "cp_f", "cs_f"):
        plant[name] = PlantSection.model_fields[name].default * factor()
    plant["series_ohm"] = PAPER_IMPEDANCE.series_ohm * factor()
    plant["rc_cells"] = [[ohm * factor(), farad * factor()] for ohm, farad in PAPER_IMPEDANCE.cells]
    if model == "stack":
        plant["polarization"] = default_polarization(factor(), factor(), factor()).tolist()
    return plant


def subjects(count: int, seed: int, curve: Path | None) -> list[Subject]:
    """The two nominal plants and the measured curve, then plants whose every value is off by up to 20 %."""
    rng = np.random.default_rng(seed)
    plants: list[dict[str, Any]] = [{"model": "paper"}, {"model": "stack"}]
    if curve is not None:
        plants.append({"model": "stack", "polarization_file": str(curve.resolve())})
    while len(plants) < count:
        plants.append(_varied("paper" if len(plants) % 3 == 0 else "stack", rng))
    found = []
    for number, plant in enumerate(plants):
        loop = Loop(plant=PlantSection(**plant))
        found.append(Subject(plant["model"], loop, seed * 1000 + number))
    return found


def opened(subject: Subject) -> Subject:
    return replace(subject, loop=subject.loop.model_copy(update={"sensors": OPEN_SENSORS, "limits": OPEN_LIMITS}))


def _setpoint(rng: np.random.Generator, hold_s: float, duration_s: float) -> Profile:
    times_s = np.append(0, hold_s + np.cumsum(rng.uniform(2, 5, int(duration_s / 2)))).round(3)
    times_s = times_s[times_s < duration_s]
    return Profile(times_s, np.clip(rng.uniform(3, 32, len(times_s)), 5, 30))


def _supply(rng: np.random.Generator, duration_s: float, edge_s: float) -> tuple[Profile, Floats]:
    """Wanders between 25 and 55 V. About every 10 s it goes to one end and steps to the other."""
    points, steps_s = [(0.0, 40.0)], []
    while points[-1][0] < duration_s:
        time_s = points[-1][0] + rng.uniform(1, 4)
        if rng.random() < 0.25:
            before_v, after_v = rng.permutation([25.0, 55.0]).tolist()
            points += [(time_s, before_v), (time_s + edge_s, after_v)]
            steps_s.append(time_s)
        else:
            points.append((time_s, rng.uniform(25, 55)))
    return Profile.of(points), np.array(steps_s)


def _trial(
    subject: Subject, kind: str, rng: np.random.Generator, hold_s: float, duration_s: float, edge_s: float = EDGE_S
) -> Trial:
    setpoint = _setpoint(rng, hold_s, duration_s)
    supply, supply_steps_s = _supply(rng, duration_s, edge_s)
    plant = replace(plant_of(subject.loop, NOWHERE, supply), seed=int(rng.integers(1 << 31)))
    samples = round(duration_s / plant.period_s)
    return Trial(kind, Experiment(plant, setpoint, samples), np.sort(np.append(setpoint.times_s, supply_steps_s)))


def _with_plant(trial: Trial, **changes: Any) -> Trial:
    return replace(trial, experiment=replace(trial.experiment, plant=replace(trial.experiment.plant, **changes)))


def healthy_trial(subject: Subject, number: int, duration_s: float) -> Trial:
    """It warms by 30 K in its first 20 minutes; every third run holds one current for all of that time."""
    rng = np.random.default_rng([subject.seed, 0, number])
    hold_s = min(WARM_UP_S, duration_s / 2) if number % 3 == 2 else SETTLED_S
    edge_s = 0.0 if subject.loop.limits == OPEN_LIMITS else EDGE_S
    trial = _trial(subject, "healthy", rng, hold_s, duration_s, edge_s)
    return _with_plant(trial, warming=Profile.of([[0.0, 0.0], [WARM_UP_S, WARM_UP_K]]))


def fault_trial(subject: Subject, number: int) -> Trial:
    """The fault strikes in turn at any moment, in a setpoint ramp, in a supply step, and in a settled loop."""
    rng = np.random.default_rng([subject.seed, 1, number])
    kind, moment = FAULT_KINDS[number % len(FAULT_KINDS)], (number + subject.seed) % 4
    hold_s = SETTLED_S + 4 if moment == 3 else 0.0
    trial = _trial(subject, kind, rng, hold_s, hold_s + FAULT_RUN_S)
    setpoint = trial.experiment.setpoint
    start_s = SETTLED_S + 1 if moment == 3 else rng.uniform(2, 8)
    steps_s = setpoint.times_s if moment == 1 else np.setdiff1d(trial.steps_s, setpoint.times_s)
    if moment in (1, 2) and len(soon_s := steps_s[(steps_s > 2) & (steps_s < 14)]):
        start_s = soon_s[0] + rng.uniform(0, EDGE_S)
    start_s, sign = round(start_s, 3), rng.choice([-1, 1])
    # The lower of the two setpoints that a ramp may be between, so that a gain fault is at least 1 A.
    least_a = float(setpoint.held(np.array([start_s - 0.2, start_s])).min())
    fault = {
        "small bias": Fault("bias", start_s, amount=sign * (0.75 if subject.family == "paper" else 1.0)),
        "bias": Fault("bias", start_s, amount=sign * rng.choice([2.0, rng.uniform(2, 4.5)])),
        "gain": Fault("gain", start_s, amount=1 + sign * max(0.15, 1.1 / least_a)),
        "dead": Fault("gain", start_s, amount=0.0),
        "stuck": Fault("stuck", start_s),
        "drift": Fault("drift", start_s, amount=sign * rng.uniform(0.08, 0.15)),
        "short": Fault("short", start_s),
    }[kind]
    return _with_plant(trial, faults=(fault,))
