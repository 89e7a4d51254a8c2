"""Runs a log through the controller's own detector, offline."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller import Controller
from controller.fault import LEARNED
from controller.memory import Memory
from controller.scales import COMMAND_MAX_Q16, CURRENT_MAX_Q15
from h2loop.errors import InputError
from h2loop.files.scenario import MAX_SAMPLES
from h2loop.image.loop import Scales
from h2loop.records import Columns, detector_columns
from h2loop.simulation.loop import BLOCK_SAMPLES
from h2loop.simulation.targets import linked
from plant_emulator.profile import Floats, Profile

AT = Memory().slots
READ = {
    "residual": AT.fault.residual_q15,
    "margin": AT.fault.margin_q15,
    "estimate": AT.fault.estimate_q23,
    "latched_current": AT.beta.latched_current_q15,
    "latched_drive": AT.beta.latched_drive_q16,
    "fault_detected": AT.fault.flagged,
    "watch": AT.fault.watch,
}


class Replay:
    """The controller's duty is thrown away each sample, and the logged one put in its place."""

    def __init__(self, controller: Controller, scales: Scales) -> None:
        self._controller, self._scales = controller, scales
        self._mem: list[int] = []
        self._was_off = False

    def add(self, log: Columns) -> Columns:
        """`log` has duty, supply_v and measured_a, and perhaps the setpoint, a row for each sample."""
        reference_a = log.get("reference_a", log.get("setpoint_a"))
        given = log | {"reference_a": np.zeros(len(log["duty"])) if reference_a is None else reference_a}
        step_a, step_v = self._scales.step_a, self._scales.step_v
        if not self._mem:
            self._controller.reset(float(log["measured_a"][0]), float(log["supply_v"][0]), float(log["duty"][0]))
            self._mem = list(self._controller.memory)
            self._mem[AT.tuning.slew_q27] = 1 << 27
        mem, step, rows = self._mem, linked("controller.update", "step"), []
        inputs = [
            np.clip(np.rint(given[name] / size), least, most).astype(int).tolist()
            for name, size, least, most in (
                ("measured_a", step_a, -CURRENT_MAX_Q15, CURRENT_MAX_Q15),
                ("supply_v", step_v, 0, CURRENT_MAX_Q15),
                ("reference_a", step_a, 0, CURRENT_MAX_Q15),
                ("duty", 1 / 65536, 0, COMMAND_MAX_Q16),
            )
        ]
        for current_q15, supply_q15, reference_q15, duty_q16 in zip(*inputs, strict=True):
            is_off = duty_q16 == 0 and reference_q15 == 0
            if is_off:
                linked("controller.update", "rest")(mem)
            else:
                if self._was_off:
                    linked("controller.update", "resume")(mem, 0, supply_q15, 0)
                if reference_a is None:  # the virtual sensor knows where the current is; beta can only assume
                    reference_q15 = (
                        max(mem[AT.virtual.current_q23] >> 8, 0) if mem[AT.detection.detector] == LEARNED else 1
                    )
                mem[AT.law.setpoint_q15], mem[AT.law.saturated] = reference_q15, 0
                step(mem, current_q15, supply_q15)
                mem[AT.law.duties_q16[0]] = duty_q16
            self._was_off = is_off
            rows.append([mem[slot] for slot in READ.values()])
        words: Columns = dict(zip(READ, np.array(rows).T, strict=True))
        words["estimate"] = words["estimate"] / 256
        flags = {name: words[name] for name in ("fault_detected", "watch")}
        return log | detector_columns(self._scales, log["supply_v"], words) | flags


def check_log(log: Columns, lines: Floats, scales: Scales, path: Path) -> list[str]:
    """Refuses a log that the detector cannot take. Returns what makes its answer doubtful."""
    range_a, range_v = 32768 * scales.step_a, 32768 * scales.step_v
    for name, least, most, hint in (
        ("duty", 0, 1, "a duty in percent needs % in its heading"),
        ("measured_a", -range_a, range_a, "give --config for other sensors"),
        ("supply_v", -0.02 * range_v, range_v, "give --config for other sensors"),
    ):
        for at in np.flatnonzero((log[name] < least) | (log[name] > most))[:1]:
            value = f"{name} = {log[name][at]:g}"
            raise InputError(f"{path}, line {lines[at]:.0f}: {value}: must be from {least:g} to {most:g}; {hint}")
    if not scales.period_s <= log["time_s"][-1] <= MAX_SAMPLES * scales.period_s:
        raise InputError(f"{path}: must span {scales.period_s:g} to {MAX_SAMPLES * scales.period_s:g} s")
    doubts = []
    if (step_s := float(np.median(np.diff(log["time_s"])))) > 1.5 * scales.period_s:
        doubts.append(f"{path} has a row every {step_s:g} s, not every sample: its transients may raise false alarms")
    if scales.detector != LEARNED and not {"setpoint_a", "reference_a"} & set(log):
        doubts.append(f"{path} has no setpoint, so it is taken as constant: a change will look like a fault")
    return doubts


def resampled(log: Columns, period_s: float) -> Iterator[Columns]:
    """Blocks with a row for each sample. What is commanded holds between rows; what is measured is joined up."""
    samples = int(log["time_s"][-1] / period_s + 1e-3) + 1
    profiles = {name: Profile(log["time_s"], values) for name, values in log.items() if name != "time_s"}
    for first in range(0, samples, BLOCK_SAMPLES):
        times_s = np.arange(first, min(first + BLOCK_SAMPLES, samples)) * period_s
        yield {"time_s": times_s} | {
            name: profile.linear(times_s)
            if name in ("measured_a", "supply_v")
            else profile.held(times_s + period_s / 2)
            for name, profile in profiles.items()
        }


@dataclass
class Alarm:
    start_s: float
    end_s: float
    peak_a: float = 0.0


class Alarms:
    def __init__(self) -> None:
        self.found: list[Alarm] = []
        self._flagged = 0

    def add(self, block: Columns) -> None:
        flagged = block["fault_detected"]
        rising = np.diff(flagged, prepend=self._flagged) > 0
        self._flagged = flagged[-1]
        for at in np.flatnonzero(flagged):
            time_s = float(block["time_s"][at])
            if rising[at]:
                self.found.append(Alarm(time_s, time_s))
            alarm = self.found[-1]
            alarm.end_s, alarm.peak_a = time_s, max(alarm.peak_a, float(block["fault_estimate_a"][at]), key=abs)
