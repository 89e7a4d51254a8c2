"""The campaign's plants. Each sits behind the bench file that `h2loop init` writes, with only its [plant] changed."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from h2loop.files.bench import Bench
from h2loop.files.plant import PlantSection
from h2loop.files.template import bench_file
from plant_emulator.impedance import PAPER_IMPEDANCE
from plant_emulator.stack import default_polarization
from plant_emulator.supply import Ripple, Source

SPREAD = 0.2
DOUBLE_LAYER_F = (0.03, 10.0)
GOLDEN = 0.618  # steps of this share spread any number of plants evenly over a range
REAL_CELLS = {"bubble_v_per_s": 0.0006, "ageing_v_per_h": 28e-6}
THIRD_SENSOR: dict[str, dict[str, Any]] = {"sensors": {"stack_v_per_v": 5}, "board": {"stack_pin": 28}}


@dataclass(frozen=True)
class Scale:
    """A bench over the paper's."""

    current: float
    supply: float
    stack: float
    time: float
    spare_supply_v: float  # by which its supply may move, either way, with no trip and no pause

    @classmethod
    def of(cls, loop: Bench) -> "Scale":
        covered, limits = loop.range, loop.limits
        return cls(
            covered.max_current_a / 30,
            (covered.min_supply_v + covered.max_supply_v) / 80,
            loop.plant.cells / 3,
            max(loop.controller.jump_s / 0.001, 1),
            min(limits.over_voltage_v - covered.max_supply_v, covered.min_supply_v - limits.pause_supply_v),
        )


@dataclass(frozen=True)
class Subject:
    """A plant, to be commissioned once."""

    loop: Bench
    number: int
    seed: int
    flags: str = ""  # of `h2loop init`, for a bench that was drawn
    source: Source | None = None
    ripple: Ripple = field(default_factory=Ripple)

    @property
    def name(self) -> str:
        plant = self.loop.plant
        if self.flags:
            return f"bench {self.number} ({self.flags})"
        layer = f" of {plant.double_layer_f:.2g} F" if plant.model == "butler-volmer" else ""
        return f"plant {self.number} ({plant.converter}, {plant.model}{layer})"


def _varied(number: int, rng: np.random.Generator) -> dict[str, Any]:
    def factor() -> float:
        return float(rng.uniform(1 - SPREAD, 1 + SPREAD))

    def varied(*names: str) -> dict[str, Any]:
        return {name: PlantSection.model_fields[name].default * factor() for name in names}

    plant = varied("lp_h", "ls_h", "lp_ohm", "ls_ohm", "cp_f", "cs_f") | {"converter": ("stacked", "buck")[number % 2]}
    if number % 3:
        least_f, most_f = DOUBLE_LAYER_F
        share = (number * GOLDEN + rng.uniform(0, 0.1)) % 1
        plant |= {"model": "butler-volmer", "double_layer_f": least_f * (most_f / least_f) ** share}
        return plant | varied("reversible_v", "tafel_v", "exchange_current_a", "cell_ohm")
    return plant | {
        "model": "stack",
        "series_ohm": PAPER_IMPEDANCE.series_ohm * factor(),
        "rc_cells": [[ohm * factor(), farad * factor()] for ohm, farad in PAPER_IMPEDANCE.cells],
        "polarization": default_polarization(factor(), factor(), factor()).tolist(),
    }


def _bench(plant: dict[str, Any], sensors: int) -> Bench:
    content = tomllib.loads(bench_file("pico"))
    changes = {"plant": plant if plant["model"] == "paper" else REAL_CELLS | plant}
    for table, keys in (changes | THIRD_SENSOR if sensors == 3 else changes).items():
        content[table] |= keys
    if plant.get("converter") == "buck":
        content["board"] = {key: pin for key, pin in content["board"].items() if not key.startswith("s_")}
    return Bench.model_validate(content)


def subjects(count: int, seed: int, curve: Path | None = None, sensors: int = 2) -> list[Subject]:
    """Nominal plants and the measured curve, then plants whose every value is off by up to 20 %."""
    rng = np.random.default_rng(seed)
    plants: list[dict[str, Any]] = [
        {"model": "stack"},
        {"model": "butler-volmer", "converter": "buck", "double_layer_f": DOUBLE_LAYER_F[0]},
        {"model": "butler-volmer", "double_layer_f": DOUBLE_LAYER_F[1]},
        {"model": "paper"},
    ]
    del plants[count:]
    if curve is not None:
        plants.append({"model": "stack", "polarization_file": str(curve.resolve())})
    while len(plants) < count:
        plants.append(_varied(len(plants), rng))
    return [Subject(_bench(plant, sensors), number, seed * 1000 + number) for number, plant in enumerate(plants)]
