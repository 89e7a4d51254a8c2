"""A campaign's runs as a file, and what got worse from one such file to another."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import Field

from h2loop.campaign.runner import Plan, Results
from h2loop.campaign.scoring import Faulty, Healthy
from h2loop.errors import InputError
from h2loop.files.text import read_text
from h2loop.files.validate import Section, validate
from h2loop.files.versioned import parse_versioned

FORMAT, VERSION = "h2loop scoreboard", 1
LIMIT_MB = 200
TOLERANCE_PERCENT = 1.0  # of the rated current: any change of the firmware moves a run's noise by less


class SavedRun(Section):
    """Its currents are percentages of the rated one."""

    detector: str
    bench: int
    trial: int
    kind: str
    trip: str
    over: float
    error: float | None = Field(ge=0)  # at the end, or rms in a healthy run; None after a trip
    false_alarms: int
    is_named: bool = False

    @property
    def key(self) -> tuple[str, int, int, str]:
        return self.detector, self.bench, self.trial, self.kind


class Scoreboard(Section):
    format: Literal["h2loop scoreboard"]
    version: Literal[1]
    plan: dict[str, float | None]
    benches: list[str]
    refused: list[int]
    runs: list[SavedRun]


def _saved(detector: str, run: Healthy | Faulty) -> SavedRun:
    def percent(amperes: float) -> float:
        return round(100 * amperes / run.rating_a, 2)

    if isinstance(run, Healthy):
        kind, error_a, alarms = "healthy, switched" if run.switched else "healthy", run.rms_error_a, run.false_alarms
        over_a, is_named = run.settled_over_a, False
    else:
        kind, error_a, alarms = run.kind, run.final_error_a or 0, int(run.blames_a_sound_sensor)
        over_a, is_named = run.over_a, run.named in run.right_verdicts
    return SavedRun(
        detector=detector,
        bench=run.bench,
        trial=run.trial,
        kind=kind,
        trip=run.trip,
        over=percent(over_a),
        error=percent(abs(error_a)) if run.trip == "none" else None,
        false_alarms=alarms,
        is_named=is_named,
    )


def scoreboard_text(plan: Plan, results: dict[str, Results]) -> str:
    """JSON with a run on each line, so that a version control system shows which have changed."""
    figures = ("seed", "plants", "drawn", "healthy_s", "switched_s", "faults_per_plant", "sensors")
    head = {
        "format": FORMAT,
        "version": VERSION,
        "plan": {name: float(getattr(plan, name)) for name in figures},
        "benches": next(iter(results.values())).benches,
        "refused": [number for one in results.values() for number in one.refused],
    }
    runs = [_saved(name, run) for name, one in results.items() for run in one.healthy + one.faulty]
    lines = ",\n".join(run.model_dump_json(exclude_defaults=True) for run in runs)
    return f'{json.dumps(head, indent=1)[:-2]},\n "runs": [\n{lines}\n]}}\n'


def read_scoreboard(path: Path) -> Scoreboard:
    text = read_text(path, LIMIT_MB)
    content = parse_versioned(text, path, FORMAT, VERSION, "a scoreboard from `h2loop campaign --save`")
    return validate(Scoreboard, content, path)


def _losses(before: SavedRun, after: SavedRun) -> Iterator[str]:
    if after.over > before.over + TOLERANCE_PERCENT:
        yield f"over its setpoint by {after.over:.1f} %, was {before.over:.1f} %"
    if before.error is not None and after.error is not None and after.error > before.error + TOLERANCE_PERCENT:
        yield f"error {after.error:.1f} %, was {before.error:.1f} %"
    # A trip is no loss where it cuts short a current that was too high.
    if before.trip == "none" != after.trip and after.over > before.over - TOLERANCE_PERCENT:
        yield f"trips {after.trip}"
    if after.false_alarms > before.false_alarms:
        yield "names a sound part"
    if before.is_named and not after.is_named and after.trip == "none":
        yield "no longer names the part"


def worse_runs(before: Scoreboard, after: Scoreboard) -> list[tuple[SavedRun, str]]:
    """Each with what it lost."""
    earlier = {run.key: run for run in before.runs}
    pairs = [(run, "; ".join(_losses(earlier[run.key], run))) for run in after.runs if run.key in earlier]
    return [pair for pair in pairs if pair[1]]


def require_comparable(before: Scoreboard, after: Scoreboard, paths: tuple[Path, Path]) -> None:
    both = f"{paths[0]} and {paths[1]}"
    for name, value in before.plan.items():
        if after.plan.get(name) != value:
            raise InputError(f"{both}: are of different campaigns: plan.{name} is {value} and {after.plan.get(name)}")
    for number, (one, other) in enumerate(zip(before.benches, after.benches, strict=False)):
        if one != other:
            raise InputError(f"{both}: bench {number} is not the same in both: {one}; and {other}")
    if not {run.key for run in before.runs} & {run.key for run in after.runs}:
        raise InputError(f"{both}: have no run in common; use the same --detectors")
