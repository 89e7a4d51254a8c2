"""Control quality beside simple-pid and pyadrc, on the paper's plant.

All get the same help and the same tuning. Each one's command is divided by the measured supply, and only the row
of defaults has a slew limit. The two gains come from a grid search for the least absolute error in the step and the
sag, among those that stay calm with 1.6 times the gain and 20 % less inductance: the margin of h2loop's defaults.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pyadrc
from simple_pid import PID

from controller import Controller, Settings, SettingsError
from h2loop.commissioning.calibrate import accepted, commission_emulated
from h2loop.console import markdown_table
from h2loop.files.plant import PlantSection
from h2loop.files.sections import Loop
from h2loop.simulation.compiler import best_engine
from h2loop.simulation.setup import plant_of
from plant_emulator.plant import Plant
from plant_emulator.profile import Floats, Profile
from plant_emulator.sensors import Fault

HERE = Path("benchmark")
PERIOD_S, NOMINAL_V, DUTY_MAX, MARGIN = 0.001, 40, 0.9, 1.6
STEP_AT, SAG_AT, FAULT_AT, END_AT = 500, 1000, 1500, 2500  # samples
NOMINAL = Loop(plant=PlantSection(pwm_steps=16383))
LIVELY = Loop(plant=PlantSection(pwm_steps=16383, lp_h=0.8 * NOMINAL.plant.lp_h))

Law = Callable[[float, float, float], float]  # from setpoint, current and supply to the duty
Scores = dict[str, dict[str, Any]]


@cache
def _calibration() -> dict[str, Any]:
    return accepted(commission_emulated(NOMINAL, HERE, 1)).model_dump()


def h2loop_law(alpha: float, kp: float, calibrated: bool = False, slew_a_per_s: float = 1e6) -> Law:
    controller = Controller(
        Settings(alpha=alpha, kp=kp, slew_a_per_s=slew_a_per_s), _calibration() if calibrated else None
    )

    def law(setpoint_a: float, current_a: float, supply_v: float) -> float:
        controller.setpoint_a = setpoint_a
        return controller.step(current_a, supply_v)

    return law


def pid_law(kp: float, ki: float) -> Law:
    pid = PID(kp, ki, 0, sample_time=None, output_limits=(0, DUTY_MAX))

    def law(setpoint_a: float, current_a: float, supply_v: float) -> float:
        pid.setpoint = setpoint_a
        return float(pid(current_a, PERIOD_S)) * NOMINAL_V / supply_v

    return law


def adrc_law(b0: float, w_cl: float) -> Law:
    adrc, last = pyadrc.StateSpace(1, PERIOD_S, b0, w_cl, 5, m_lim=(0, DUTY_MAX)), 0.0

    def law(setpoint_a: float, current_a: float, supply_v: float) -> float:
        nonlocal last
        last = float(np.squeeze(adrc(current_a, last, setpoint_a)))
        return last * NOMINAL_V / supply_v

    return law


def errors_a(law: Law, loop: Loop, samples: int, gain: float = 1) -> Floats:
    """10 A, a step to 15 A, a sag from 55 to 25 V in 100 ms, and then a sensor that reads 2 A too much."""
    setup = plant_of(loop, HERE, Profile.of([[SAG_AT * PERIOD_S, 55], [SAG_AT * PERIOD_S + 0.1, 25]]))
    plant = Plant(replace(setup, faults=(Fault("bias", FAULT_AT * PERIOD_S, amount=2),)), best_engine())
    sensors, errors = (setup.current_sensor, setup.supply_sensor), []
    for sample in range(samples):
        current_a, supply_v = (s.zero + s.per_count * n for s, n in zip(sensors, plant.sense(), strict=True))
        setpoint_a = 10 if sample < STEP_AT else 15
        errors.append(plant.current_a - setpoint_a)
        duty = min(max(gain * law(setpoint_a, current_a, supply_v), 0), DUTY_MAX)
        plant.advance(round(duty * setup.pwm_steps), setup.pwm_steps)
    return np.array(errors)


def tuned(make: Callable[[float, float], Law], firsts: Floats, seconds: Floats) -> tuple[float, float]:
    costs = {}
    for gains in product(*([float(f"{gain:.2g}") for gain in grid] for grid in (firsts, seconds))):
        try:
            costs[gains[0], gains[1]] = abs(errors_a(make(*gains), NOMINAL, FAULT_AT)[STEP_AT:]).sum()
        except SettingsError:
            continue
    return next(
        g
        for g in sorted(costs, key=costs.__getitem__)
        if errors_a(make(*g), LIVELY, SAG_AT, MARGIN)[-200:].std() < 0.15
    )


def _score(law: Law, gains: str) -> dict[str, Any]:
    error_a = errors_a(law, NOMINAL, END_AT)
    step_a = error_a[STEP_AT:SAG_AT]
    return {
        "gains": gains,
        "settling_ms": float(np.flatnonzero(abs(step_a) > 0.1)[-1] + 1) * PERIOD_S * 1e3,
        "overshoot_a": float(step_a.max()),
        "sag_error_a": float(abs(error_a[SAG_AT:FAULT_AT]).max()),
        "fault_error_a": float(abs(error_a[-500:].mean())),
    }


def measure() -> Scores:
    alpha, kp = tuned(h2loop_law, np.geomspace(2e4, 4e5, 14), np.geomspace(80, 1600, 14))
    p_gain, i_gain = tuned(pid_law, np.geomspace(5e-4, 1e-2, 14), np.geomspace(0.1, 2, 14))
    b0, w_cl = tuned(adrc_law, np.geomspace(5e4, 1e6, 14), np.geomspace(80, 1600, 14))
    defaults = (Settings.alpha, Settings.kp)
    return {
        "h2loop, defaults": _score(
            h2loop_law(*defaults, True, Settings.slew_a_per_s), "alpha {:g}, kp {:g}".format(*defaults)
        ),
        "h2loop, tuned": _score(h2loop_law(alpha, kp, calibrated=True), f"alpha {alpha:g}, kp {kp:g}"),
        "simple-pid": _score(pid_law(p_gain, i_gain), f"Kp {p_gain:g}, Ki {i_gain:g}"),
        "pyadrc": _score(adrc_law(b0, w_cl), f"b0 {b0:g}, w_cl {w_cl:g}, k_eso 5"),
    }


def table(scores: Scores) -> str:
    header = ["Simulated", "gains", "5 A step to 2 %, ms", "overshoot, A", "error in the sag, A", "with the fault, A"]
    rows = [
        [name, gains, *(f"{x:.3g}" for x in rest)]
        for name, score in scores.items()
        for gains, *rest in [score.values()]
    ]
    return markdown_table(header, rows)
