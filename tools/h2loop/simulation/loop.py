"""Closes the loop between the plant and a target, sample by sample."""

from collections.abc import Callable

import numpy as np

from h2board.memory import BoardMemory
from h2loop.files.atomic import uninterrupted
from h2loop.image.loop import Scales
from h2loop.records import RECORD, Columns, decode_records, joined
from h2loop.simulation.setup import Experiment
from h2loop.simulation.targets import InProcess, Target
from plant_emulator.plant import Plant

BLOCK_SAMPLES = 2048

Sink = Callable[[Columns], None]


def run_loop(experiment: Experiment, target: Target, scales: Scales, sink: Sink) -> None:
    """Hands the trace to `sink` in blocks. If the run is cut short, the last of them still arrives."""
    plant = Plant(experiment.plant)
    sensors, sense, advance, sample = plant.sensors, plant.sense, plant.advance, target.sample
    for first in range(0, experiment.samples, BLOCK_SAMPLES):
        times_s = np.arange(first, min(first + BLOCK_SAMPLES, experiment.samples)) * scales.period_s
        setpoints_a = experiment.setpoint.held(times_s)
        currents_a: list[float] = []
        faults_a: list[float] = []
        try:
            for setpoint_q15 in np.rint(setpoints_a / scales.step_a).astype(int).tolist():
                current_count, supply_count = sense()
                currents_a.append(plant.current_a)
                faults_a.append(sensors.fault_a)
                outputs = sample(current_count, supply_count, setpoint_q15)
                advance(outputs & 65535, outputs >> 16)
        finally:
            with uninterrupted():
                if done := len(target.records) // RECORD.itemsize:
                    block = decode_records(bytes(target.records), scales)
                    block["time_s"], block["setpoint_a"] = times_s[:done], setpoints_a[:done]
                    block["current_a"], block["fault_a"] = np.array(currents_a[:done]), np.array(faults_a[:done])
                    target.records.clear()
                    sink(block)


def simulate(experiment: Experiment, mem: BoardMemory, target: Target | None = None) -> Columns:
    """A whole trace in memory, for runs that are known to be short."""
    blocks: list[Columns] = []
    run_loop(experiment, target or InProcess(mem), Scales.of(mem), blocks.append)
    return joined(blocks)
