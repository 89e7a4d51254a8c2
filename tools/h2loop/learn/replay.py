"""Runs a log through the controller's own detector, offline."""

import numpy as np

from controller import Controller
from controller.layout import (
    COMMAND_MAX_Q16,
    CURRENT_MAX_Q15,
    DUTY_Q16,
    ESTIMATE_Q23,
    FAULT,
    LATCHED_CURRENT_Q15,
    LATCHED_DRIVE_Q16,
    MARGIN_Q15,
    RESIDUAL_Q15,
    SATURATED,
    SETPOINT_Q15,
    SLEW_Q27,
    WATCH,
)
from controller.update import rest, resume
from h2loop.image import Scales
from h2loop.records import Columns, detector_columns
from h2loop.run.targets import linked

READ = {
    "residual": RESIDUAL_Q15,
    "margin": MARGIN_Q15,
    "estimate": ESTIMATE_Q23,
    "latched_current": LATCHED_CURRENT_Q15,
    "latched_drive": LATCHED_DRIVE_Q16,
    "fault_detected": FAULT,
    "watch": WATCH,
}


class Replay:
    """The controller's duty is thrown away each sample, and the logged one put in its place."""

    def __init__(self, controller: Controller, scales: Scales) -> None:
        self._controller, self._scales = controller, scales
        self._mem: list[int] = []
        self._was_off = False

    def add(self, log: Columns) -> Columns:
        """`log` has duty, supply_v, measured_a and reference_a, a row for each sample."""
        step_a, step_v = self._scales.step_a, self._scales.step_v
        if not self._mem:
            self._controller.reset(float(log["measured_a"][0]), float(log["supply_v"][0]), float(log["duty"][0]))
            self._mem = list(self._controller.memory)
            self._mem[SLEW_Q27] = 1 << 27
        mem, step, rows = self._mem, linked("controller.update", "step"), []
        inputs = [
            np.clip(np.rint(log[name] / size), least, most).astype(int).tolist()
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
                rest(mem)
            else:
                if self._was_off:
                    resume(mem, 0, supply_q15, 0)
                mem[SETPOINT_Q15], mem[SATURATED] = reference_q15, 0
                step(mem, current_q15, supply_q15)
                mem[DUTY_Q16] = duty_q16
            self._was_off = is_off
            rows.append([mem[slot] for slot in READ.values()])
        words: Columns = dict(zip(READ, np.array(rows).T, strict=True))
        words["estimate"] = words["estimate"] / 256
        flags = {name: words[name] for name in ("fault_detected", "watch")}
        return log | detector_columns(self._scales, log["supply_v"], words) | flags
