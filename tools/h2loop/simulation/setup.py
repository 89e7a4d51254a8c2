"""From a scenario's text to the emulator's objects, reading the files that it names."""

from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

import numpy as np

from h2loop.errors import InputError
from h2loop.files.scenario import FileSource, Scenario
from h2loop.files.sections import Loop, PlantSection
from h2loop.files.series import SETPOINT, SUPPLY, Dialect, Quantity, find_column, read_curve, read_timed, time_columns
from h2loop.files.table import Table
from h2loop.files.validate import beside
from h2loop.image.loop import channels
from plant_emulator.circuit import Converter
from plant_emulator.impedance import PAPER_IMPEDANCE, Impedance
from plant_emulator.plant import PlantSetup
from plant_emulator.profile import Profile
from plant_emulator.sensors import Fault
from plant_emulator.stack import Stack, default_polarization, polarized_stack

PAPER_CELLS = 3
SUPPLY_MAX_V = 2000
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
    points, where = np.array(plant.polarization or default_polarization()), f"{path}: plant.polarization"
    if plant.polarization_file is not None:
        file = beside(path, plant.polarization_file)
        columns = (plant.polarization_current_column, plant.polarization_voltage_column)
        points, where = read_curve(file, *columns, plant.polarization_decimal), str(file)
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


def _profile_of(
    source: FileSource, points: list[list[float]] | None, offset: float, quantity: Quantity, most: float, path: Path
) -> Profile:
    if source.file is None:
        profile, lines = Profile.of(points or []), None
    else:
        table = Table(beside(path, source.file))
        dialect = Dialect(source.time_column, source.decimal, source.day_first, source.max_gap_s)
        column = find_column(table, quantity, source.column, "column", time_columns(table, dialect))
        lines, times_s, (values,) = read_timed(table, [column], dialect)
        # A scale is for the numbers as they stand; without one, a unit such as mV is converted.
        scale = source.scale if source.scale is not None else column.factor if column.unit == quantity.unit else 1
        profile, path = Profile(times_s, values * scale + offset), table.path
    for at in np.flatnonzero(~((profile.values >= 0) & (profile.values <= most)))[:1]:
        where = f", line {lines[at]:.0f}:" if lines is not None else f": entry {at + 1} of"
        hint = " (limits.max_setpoint_a)" if quantity is SETPOINT else ""
        hint += "; check scale and offset" if lines is not None else ""
        raise InputError(f"{path}{where} {quantity.name} = {profile.values[at]:g}: must be from 0 to {most:g}{hint}")
    return profile


@dataclass(frozen=True)
class Experiment:
    plant: PlantSetup
    setpoint: Profile
    samples: int


def experiment_of(scenario: Scenario, path: Path) -> Experiment:
    setpoint, supply = scenario.setpoint, scenario.supply
    setpoint_a = _profile_of(
        setpoint, setpoint.steps, setpoint.offset_a, SETPOINT, scenario.limits.max_setpoint_a, path
    )
    if setpoint_a.times_s[0] > 0:  # nothing is asked for until the first step
        setpoint_a = Profile(np.append(0, setpoint_a.times_s), np.append(0, setpoint_a.values))
    supply_v = _profile_of(supply, supply.points, supply.offset_v, SUPPLY, SUPPLY_MAX_V, path)
    faults = tuple(Fault(f.kind, f.start_s, f.end_s or inf, f.amount or 0.0) for f in scenario.fault)
    plant = replace(plant_of(scenario, path, supply_v), faults=faults, seed=scenario.seed)
    return Experiment(plant, setpoint_a, scenario.samples)
