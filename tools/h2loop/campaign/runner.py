"""Commissions each plant, and then runs every detector through the same trials, on all processors."""

import signal
from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil
from multiprocessing import get_context
from pathlib import Path

from h2board.memory import BoardMemory
from h2loop.campaign.scoring import Faulty, Healthy, score_faulty, score_healthy
from h2loop.campaign.subjects import Subject, subjects
from h2loop.campaign.trials import NOWHERE, fault_trial, healthy_trial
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


@dataclass
class Results:
    """Of one detector."""

    healthy: list[Healthy] = field(default_factory=list)
    faulty: list[Faulty] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)  # one for each plant that it could not be run on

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

    def memory(self, detector: str) -> BoardMemory:
        calibration = self.calibration if detector == "learned" else None
        return build_memory(self.subject.loop.with_controller(detector=detector), calibration, NOWHERE)


def commission(subject: Subject) -> Calibration | str:
    """Or why it was refused."""
    try:
        return accepted(commission_emulated(subject.loop, NOWHERE, subject.seed))
    except CheckFailed as refusal:
        return f"{subject.name}: {refusal}"


def run_job(job: Job) -> dict[str, Healthy | Faulty]:
    if job.healthy_s:
        trial = healthy_trial(job.subject, job.number, job.healthy_s)
        return {detector: score_healthy(trial, job.memory(detector)) for detector in job.detectors}
    trial, plain = fault_trial(job.subject, job.number), job.memory("none")
    twins = [simulate(one.experiment, plain) for one in (trial, trial.with_plant(faults=()))]
    return {
        name: score_faulty(trial, twins[0] if name == "none" else simulate(trial.experiment, job.memory(name)), twins)
        for name in job.detectors
    }


def _jobs(plan: Plan, plants: list[Subject], calibrations: list[Calibration | None]) -> list[Job]:
    ready = [
        (subject, calibration, tuple(name for name in plan.detectors if calibration or name != "learned"))
        for subject, calibration in zip(plants, calibrations, strict=True)
    ]
    runs, each = ceil(plan.healthy_s / HEALTHY_RUN_S), plan.faults_per_plant
    jobs = [Job(*ready[number % len(ready)], number, plan.healthy_s / runs) for number in range(runs)]
    return jobs + [Job(*ready[number // each], number) for number in range(each * len(ready))]


def run_campaign(plan: Plan, advance: Callable[[float], None]) -> dict[str, Results]:
    """`advance` is given shares of the whole."""
    plants = subjects(plan.plants, plan.seed, plan.curve, plan.sensors)
    for subject in plants:  # a bad curve is better found now than after the first long runs
        stack_of(subject.loop.plant, NOWHERE)
    results = {detector: Results() for detector in plan.detectors}
    with get_context("spawn").Pool(initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)) as pool:
        calibrations: list[Calibration | None] = [None] * len(plants)
        for number, made in enumerate(pool.imap(commission, plants if "learned" in results else [])):
            if isinstance(made, str):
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
