"""Commissions each plant, and then runs every detector through the same trials, on all processors."""

import signal
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil
from multiprocessing import get_context
from pathlib import Path

from h2board.memory import BoardMemory
from h2loop.campaign.benches import drawn_subject
from h2loop.campaign.scoring import Faulty, Healthy, moved_shares, score_faulty, score_healthy
from h2loop.campaign.subjects import Subject, subjects
from h2loop.campaign.trials import NOWHERE, averaged, fault_trial, healthy_trial
from h2loop.commissioning.calibrate import accepted, commission_emulated
from h2loop.errors import CheckFailed
from h2loop.files.calibration import Calibration
from h2loop.image.loop import build_memory
from h2loop.simulation.loop import simulate
from h2loop.simulation.setup import stack_of

HEALTHY_RUN_S = 3600.0  # a third of it is the warm-up


@dataclass(frozen=True)
class Plan:
    seed: int
    plants: int
    healthy_s: float
    faults_per_plant: int
    curve: Path | None = None
    sensors: int = 2
    detectors: tuple[str, ...] = ("none", "guarded", "learned")
    drawn: bool = False  # the plants are benches of every size, with real parts
    switched_s: float = 0.0  # of their healthy time


@dataclass
class Results:
    """Of one detector."""

    healthy: list[Healthy] = field(default_factory=list)
    faulty: list[Faulty] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)  # one for each plant that it could not be run on
    refused: list[int] = field(default_factory=list)  # their numbers
    benches: list[str] = field(default_factory=list)  # the names of all

    @property
    def has_runs(self) -> bool:
        return bool(self.healthy or self.faulty)


@dataclass(frozen=True)
class Job:
    subject: Subject
    calibration: Calibration | None
    detectors: tuple[str, ...]
    number: int
    healthy_s: float = 0.0  # 0 for a run with a fault
    is_averaged: bool = False  # though the bench is switched

    def memory(self, detector: str) -> BoardMemory:
        calibration = self.calibration if detector == "learned" else None
        return build_memory(self.subject.loop.with_controller(detector=detector), calibration, NOWHERE)


def commission(subject: Subject) -> Calibration | str:
    """Or why it was refused."""
    try:
        return accepted(commission_emulated(subject.loop, NOWHERE, subject.seed))
    except CheckFailed as refusal:
        return f"{subject.name}: {refusal}"


def _run_faulty(job: Job) -> dict[str, Faulty]:
    trial, plain = fault_trial(job.subject, job.number), job.memory("none")
    sound = trial.with_plant(faults=())
    first = trial.experiment.plant.faults[0]
    # A switched run is slow, and only a failed reading of a voltage is held against twins there.
    has_twins = not job.subject.flags or first.part in ("supply_sensor", "stack_sensor")
    twins, outcomes = [simulate(one.experiment, plain) for one in (trial, sound) if has_twins], {}
    for name in job.detectors:
        run = twins[0] if twins and name == "none" else simulate(trial.experiment, job.memory(name))
        outcomes[name] = score_faulty(trial, run, twins)
        if first.kind == "glitch":
            moved, untested = moved_shares(trial, run, simulate(sound.experiment, job.memory(name)))
            outcomes[name] = replace(outcomes[name], moved_share=moved, untested_moved_share=untested)
    return outcomes


def _run_healthy(job: Job) -> dict[str, Healthy]:
    trial = healthy_trial(job.subject, job.number, job.healthy_s)
    trial = averaged(trial) if job.is_averaged else trial
    return {detector: score_healthy(trial, job.memory(detector)) for detector in job.detectors}


def run_job(job: Job) -> dict[str, Healthy | Faulty]:
    outcomes = _run_healthy(job) if job.healthy_s else _run_faulty(job)
    return {name: replace(one, bench=job.subject.number, trial=job.number) for name, one in outcomes.items()}


def _jobs(plan: Plan, plants: list[Subject], calibrations: list[Calibration | None]) -> list[Job]:
    ready = [
        (subject, calibration, tuple(name for name in plan.detectors if calibration or name != "learned"))
        for subject, calibration in zip(plants, calibrations, strict=True)
    ]
    jobs: list[Job] = []
    for total_s, is_averaged in ((plan.switched_s, False), (plan.healthy_s - plan.switched_s, plan.drawn)):
        runs = max(ceil(total_s / HEALTHY_RUN_S), len(ready) * plan.drawn) if total_s else 0
        numbers = range(len(jobs), len(jobs) + runs)
        jobs += [Job(*ready[number % len(ready)], number, total_s / runs, is_averaged) for number in numbers]
    each = plan.faults_per_plant
    return jobs + [Job(*ready[number // each], number) for number in range(each * len(ready))]


def run_campaign(plan: Plan, advance: Callable[[float], None]) -> dict[str, Results]:
    """`advance` is given shares of the whole."""
    plants = [] if plan.drawn else subjects(plan.plants, plan.seed, plan.curve, plan.sensors)
    for subject in plants:  # a bad curve is better found now than after the first long runs
        stack_of(subject.loop.plant, NOWHERE)
    with get_context("spawn").Pool(initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)) as pool:
        plants = plants or pool.map(partial(drawn_subject, plan.seed, sensors=plan.sensors), range(plan.plants), 1)
        results = {detector: Results(benches=[plant.name for plant in plants]) for detector in plan.detectors}
        calibrations: list[Calibration | None] = [None] * len(plants)
        for number, made in enumerate(pool.imap(commission, plants if "learned" in results else [])):
            if isinstance(made, str):
                results["learned"].refused.append(number)
                results["learned"].refusals.append(made)
            else:
                calibrations[number] = made
        jobs = _jobs(plan, plants, calibrations)
        for outcomes in pool.imap(run_job, jobs):
            for detector, outcome in outcomes.items():
                if isinstance(outcome, Healthy):
                    results[detector].healthy.append(outcome)
                else:
                    results[detector].faulty.append(outcome)
            advance(1 / len(jobs))
    return results
