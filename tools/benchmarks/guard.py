"""What the guard costs a healthy loop. The paper's detector runs without it, so that is the loop to compare with."""

from dataclasses import replace

import numpy as np

from benchmarks.figures import Figure
from h2loop.campaign.subjects import Subject, subjects
from h2loop.campaign.trials import NOWHERE, healthy_trial
from h2loop.image.loop import build_memory
from h2loop.simulation.loop import simulate
from h2loop.simulation.setup import Experiment
from plant_emulator.profile import Floats, Profile

SEED = 101
RATING_A = 30
HOUR_S = 3600
STEPS_A = ((5, 30), (30, 5), (10, 15), (15, 10), (20, 28), (28, 20))
STEP_S, RUN_S = 2.0, 2.5
BAND = 0.02 * RATING_A
NOISE_SEEDS = 8


def _currents_a(subject: Subject, experiment: Experiment) -> list[Floats]:
    """With the guard and without, on the same noise. Neither corrects anything."""
    loops = (subject.loop.with_controller(detector=name, on_fault="report") for name in ("none", "paper"))
    return [simulate(experiment, build_memory(loop, None, NOWHERE))["current_a"] for loop in loops]


def _dither_percent(subject: Subject, setpoint: Profile) -> float:
    experiment = replace(healthy_trial(subject, 0, HOUR_S).experiment, setpoint=setpoint)
    guarded_a, plain_a = _currents_a(subject, experiment)
    return float(100 * np.sqrt(np.mean((guarded_a - plain_a) ** 2)) / RATING_A)


def _settling_ratio(subject: Subject, from_a: float, to_a: float) -> float:
    """Of the mean times until the true current stays within 2 % of the rating."""
    trial = healthy_trial(subject, 0, RUN_S)
    samples = np.zeros(2)
    for seed in range(NOISE_SEEDS):
        steady = trial.with_plant(seed=seed, supply=Profile.of([(0.0, 40.0)])).experiment
        first = round(STEP_S / steady.plant.period_s)
        runs_a = _currents_a(subject, replace(steady, setpoint=Profile.of([(0.0, from_a), (STEP_S, to_a)])))
        samples += [np.flatnonzero(abs(run_a[first:] - to_a) > BAND)[-1] + 1 for run_a in runs_a]
    return float(samples[0] / samples[1])


def measure() -> list[Figure]:
    plants, rng = subjects(3, SEED), np.random.default_rng(SEED)
    minutes_s = np.arange(0.0, HOUR_S, 60)
    held, stepped = Profile.of([(0.0, 17.0)]), Profile(minutes_s, rng.uniform(5, RATING_A, len(minutes_s)))
    dithers = [max(_dither_percent(plant, setpoint) for plant in plants) for setpoint in (held, stepped)]
    settling = max(_settling_ratio(plant, *step) for plant in plants for step in STEPS_A)
    return [
        Figure("dither_percent", "Added to the current over an hour, % of the rating, rms", dithers[0], most=0.2),
        Figure("stepped_dither_percent", "... with a step every minute", dithers[1], most=0.2),
        Figure("settling_ratio", "Settling time with the guard / without, worst step", settling, most=1.1),
    ]
