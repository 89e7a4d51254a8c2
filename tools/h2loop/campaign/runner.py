"""Runs three detectors through the same trials, and scores them."""

import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from h2board.stage import REGULATING
from h2loop.campaign.trials import NOWHERE, Subject, Trial, fault_trial, healthy_trial, opened, subjects
from h2loop.commissioning.calibrate import accepted, commission_emulated
from h2loop.files.calibration import Calibration
from h2loop.image.loop import Scales, build_memory
from h2loop.records import Columns
from h2loop.report.summary import AFTER_STEP_S, Average, Tally
from h2loop.simulation.loop import run_loop
from h2loop.simulation.setup import stack_of
from h2loop.simulation.targets import in_process

DETECTORS = {"none": "plain iP", "paper": "paper's detector", "learned": "learned"}
HEALTHY_RUN_S = 1800.0


@dataclass(frozen=True)
class Plan:
    seed: int
    plants: int
    healthy_s: float
    faults_per_plant: int
    curve: Path | None = None


@dataclass
class Outcome:
    detector: str
    family: str
    kind: str
    duration_s: float = 0.0
    false_alarms: int = 0
    trip: str = "none"
    trip_delay_s: float = inf
    fault_a: float = 0.0  # at the moment it struck
    detected: bool = False
    delay_s: float = inf
    overshoot_a: float = -inf  # over the setpoint, after the fault
    error: Average = field(default_factory=Average)


class _Tripped(Exception):
    """Nothing more can happen in this run."""


def score(subject: Subject, trial: Trial, detector: str, calibration: Calibration) -> Outcome:
    mem = build_memory(subject.loop.with_controller(detector=detector), calibration, NOWHERE)
    scales, faults = Scales.of(mem), trial.experiment.plant.faults
    tally, outcome = Tally(faults, scales), Outcome(detector, subject.family, trial.kind)
    start_s = faults[0].start_s if faults else inf

    def sink(block: Columns) -> None:
        tally.add(block)
        times_s = block["time_s"]
        struck = times_s >= start_s - 1e-9
        if struck.any() and outcome.fault_a == 0:
            outcome.fault_a = float(block["fault_a"][struck][0])
        if outcome.delay_s == inf and (flagged := struck & (block["fault_detected"] == 1)).any():
            outcome.delay_s = float(times_s[flagged][0]) - start_s
        last_step_s = trial.steps_s[np.searchsorted(trial.steps_s, times_s + 1e-9) - 1]
        calm = struck & (times_s >= last_step_s + AFTER_STEP_S) & (block["phase"] == REGULATING)
        error_a = block["current_a"] - block["setpoint_a"]
        if outcome.delay_s < inf and not outcome.detected:  # until now it counted from the fault's start
            outcome.error, outcome.detected = Average(), True
        outcome.error.add(error_a[calm & (times_s >= start_s + (outcome.delay_s if outcome.detected else 0))])
        # In a step the current is off its setpoint with any sensor, but the fault's own first moments always count.
        first = struck & (times_s < start_s + 0.05)
        over_a = (block["current_a"] - np.maximum(block["setpoint_a"], block["reference_a"]))[calm | first]
        outcome.overshoot_a = max(outcome.overshoot_a, float(over_a.max(initial=-inf)))
        if block["cause"][-1]:
            raise _Tripped

    with suppress(_Tripped):
        run_loop(trial.experiment, in_process(mem), scales, sink)
    summary = tally.result()
    outcome.duration_s, outcome.false_alarms, outcome.trip = (
        summary["duration_s"],
        summary["false_alarms"],
        summary["trip"],
    )
    if summary["trip_s"] is not None:
        outcome.trip_delay_s = summary["trip_s"] - start_s
    return outcome


Job = tuple[Subject, float, int]  # a plant; a healthy run's length, or 0 for fault runs; its number, or how many


def jobs_of(plan: Plan) -> list[Job]:
    plants = subjects(plan.plants, plan.seed, plan.curve)
    for subject in plants:  # a bad curve is better found now than after the first long runs
        stack_of(subject.loop.plant, NOWHERE)
    runs = int(np.ceil(plan.healthy_s / HEALTHY_RUN_S / 2)) * 2  # even, so that half have instant supply steps
    jobs: list[Job] = []
    for number in range(runs):
        subject = plants[(number + number // len(plants)) % len(plants)]
        jobs.append((opened(subject) if number % 2 else subject, plan.healthy_s / runs, number))
    return jobs + [(subject, 0, plan.faults_per_plant) for subject in plants if plan.faults_per_plant]


def run_job(job: Job) -> list[Outcome]:
    subject, healthy_s, number = job
    calibration = accepted(commission_emulated(subject.loop, NOWHERE, subject.seed))
    trials = (
        [healthy_trial(subject, number, healthy_s)] if healthy_s else [fault_trial(subject, n) for n in range(number)]
    )
    return [score(subject, trial, detector, calibration) for trial in trials for detector in DETECTORS]


def run_campaign(jobs: list[Job], advance: Callable[[float], None]) -> list[Outcome]:
    outcomes = []
    with get_context("spawn").Pool(initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)) as pool:
        for result in pool.imap(run_job, jobs):
            outcomes += result
            advance(1)
    return outcomes
