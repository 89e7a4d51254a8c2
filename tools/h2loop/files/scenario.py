"""The scenario file."""

import difflib
from importlib import resources
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from h2loop.causes import TRIP_NAMES
from h2loop.errors import InputError
from h2loop.files.fields import ColumnName, Pairs, check_times
from h2loop.files.sections import Loop
from h2loop.files.validate import Section, read_toml, validate

MAX_SAMPLES = 100_000_000
NEEDS_AMOUNT = ("bias", "gain", "drift", "noise")


class FileSource(Section):
    file: str | None = None
    column: ColumnName | None = None
    time_column: ColumnName | None = None
    scale: float | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    max_gap_s: float | None = Field(default=None, gt=0)

    def check_source(self, points: list[list[float]] | None, key: str) -> None:
        if (points is None) == (self.file is None):
            raise ValueError(f"give either {key} or file")
        if points is not None and (unused := self.model_fields_set - {key}):
            raise ValueError(f"{', '.join(sorted(unused))} only goes with file")
        check_times(points, key)


class SetpointSection(FileSource):
    steps: Pairs | None = None
    offset_a: float = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_source(self.steps, "steps")
        return self


class SupplySection(FileSource):
    points: Pairs | None = None
    offset_v: float = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_source(self.points, "points")
        return self


class FaultSection(Section):
    kind: Literal["bias", "gain", "drift", "noise", "stuck", "short", "open"]
    start_s: float = Field(ge=0)
    end_s: float | None = Field(default=None, gt=0)
    amount: float | None = Field(default=None, ge=-10000, le=10000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.amount is None) == (self.kind in NEEDS_AMOUNT):
            raise ValueError(f'kind "{self.kind}" takes {"an" if self.amount is None else "no"} amount')
        if self.kind == "noise" and (self.amount or 0) < 0:
            raise ValueError("the amount of noise must be 0 or more")
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ValueError("end_s must come after start_s")
        return self


class ExpectSection(Section):
    max_false_alarms: int | None = Field(default=None, ge=0)
    max_detection_delay_s: float | None = Field(default=None, ge=0)
    max_estimate_error_a: float | None = Field(default=None, ge=0)
    max_current_error_a: float | None = Field(default=None, ge=0)
    current_offset_a: float = 0
    max_current_rms_error_a: float | None = Field(default=None, ge=0)
    max_current_a: float | None = Field(default=None, ge=0)
    min_hydrogen_ratio: float | None = Field(default=None, ge=0)
    trip: str = "none"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.trip not in ("none", *TRIP_NAMES):
            raise ValueError(f'trip = "{self.trip}": must be none or one of {", ".join(TRIP_NAMES)}')
        return self


class Scenario(Loop):
    title: str | None = Field(default=None, max_length=200)
    duration_s: float = Field(gt=0)
    seed: int = Field(default=1, ge=0)
    setpoint: SetpointSection
    supply: SupplySection = SupplySection(points=[[0, 40]])
    fault: list[FaultSection] = Field(default=[], max_length=100)
    expect: ExpectSection | None = None

    @property
    def samples(self) -> int:
        return max(1, round(self.duration_s / self.controller.sample_period_s))

    @model_validator(mode="after")
    def _check(self) -> Self:
        longest_s = MAX_SAMPLES * self.controller.sample_period_s
        if self.duration_s > longest_s:
            raise ValueError(f"duration_s = {self.duration_s:g}: must be up to {longest_s:g} ({MAX_SAMPLES} samples)")
        return self


def built_in() -> dict[str, Path]:
    folder = Path(str(resources.files("h2loop.scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_file(name: str) -> Path:
    """A file, or else a built-in scenario."""
    known = built_in()
    if Path(name).is_file() or name not in known:
        if not Path(name).exists() and not Path(name).suffix:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {close[0]}?" if close else f"those are {', '.join(known)}"
            raise InputError(f"{name}: no such file or built-in scenario; {hint}")
        return Path(name)
    return known[name]


def read_scenario(path: Path) -> Scenario:
    content, text = read_toml(path)
    if "board" in content:
        raise InputError(f"{path}: is a bench file; a scenario has duration_s and [setpoint] in place of [board]")
    return validate(Scenario, content, path, text)
