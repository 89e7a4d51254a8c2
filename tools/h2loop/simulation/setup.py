"""From a scenario's text to the emulator's objects, reading the files that it names."""

from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

from h2loop.errors import InputError
from h2loop.files.plant import PlantSection
from h2loop.files.profiles import polarization_of, setpoint_of, supply_of
from h2loop.files.scenario import Scenario
from h2loop.files.sections import Loop
from h2loop.image.loop import channels
from plant_emulator.circuit import Converter
from plant_emulator.impedance import PAPER_IMPEDANCE, Impedance
from plant_emulator.plant import PlantSetup
from plant_emulator.profile import Profile
from plant_emulator.sensors import Fault
from plant_emulator.stack import Stack, polarized_stack

PAPER_CELLS = 3
# The flaws that each model has unless a scenario says otherwise.
FLAWS = {
    "paper": {"dead_time_s": 0.0, "supply_noise_v": 0.0, "supply_gain": 1.0},
    "stack": {"dead_time_s": 200e-9, "supply_noise_v": 0.05, "supply_gain": 1.01},
}


def _flaw(plant: PlantSection, name: str) -> float:
    given: float | None = getattr(plant, name)
    return FLAWS[plant.model][name] if given is None else given


def converter_of(plant: PlantSection) -> Converter:
    parts = (plant.lp_h, plant.ls_h, plant.lp_ohm, plant.ls_ohm, plant.cp_f, plant.cs_f)
    return Converter(*parts, plant.sensor_filter_hz, _flaw(plant, "dead_time_s") * plant.pwm_hz, plant.diode_v)


def _impedance_of(plant: PlantSection, path: Path) -> Impedance:
    try:
        if plant.series_ohm is not None and plant.rc_cells is not None:
            return Impedance.checked(plant.series_ohm, plant.rc_cells)
        if plant.numerator is not None and plant.denominator is not None:
            return Impedance.from_transfer_function(plant.numerator, plant.denominator)
    except ValueError as error:
        keys = "plant.rc_cells" if plant.rc_cells else "plant.numerator and plant.denominator"
        raise InputError(f"{path}: {keys}: {error}") from None
    return PAPER_IMPEDANCE.scaled(plant.cells / PAPER_CELLS)


def stack_of(plant: PlantSection, path: Path) -> Stack:
    impedance = _impedance_of(plant, path)
    if plant.model == "paper":  # of this model, only the series resistance is the membrane's
        return Stack(impedance, ohm_per_k=impedance.series_ohm * plant.resistance_per_k)
    points, where = polarization_of(plant, path)
    try:
        return polarized_stack(impedance, points, plant.cells, plant.cell_v_per_k, plant.resistance_per_k)
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def plant_of(loop: Loop, path: Path, supply: Profile) -> PlantSetup:
    """A healthy one."""
    plant = loop.plant
    current, voltage = channels(loop.sensors)
    return PlantSetup(
        converter_of(plant),
        stack_of(plant, path),
        supply,
        replace(current, noise_rms=plant.current_noise_a),
        replace(voltage, noise_rms=_flaw(plant, "supply_noise_v"), gain=_flaw(plant, "supply_gain")),
        loop.controller.sample_period_s,
        plant.pwm_steps,
        plant.delay_samples,
        Profile.of(plant.warming or [[0, 0]]),
        plant.precharge_a,
    )


@dataclass(frozen=True)
class Experiment:
    plant: PlantSetup
    setpoint: Profile
    samples: int


def experiment_of(scenario: Scenario, path: Path) -> Experiment:
    setpoint_a, supply_v = setpoint_of(scenario, path), supply_of(scenario, path)
    faults = tuple(Fault(f.kind, f.start_s, f.end_s or inf, f.amount or 0.0) for f in scenario.fault)
    plant = replace(plant_of(scenario, path, supply_v), faults=faults, seed=scenario.seed)
    return Experiment(plant, setpoint_a, scenario.samples)
