"""From a staircase run to a calibration that has been checked, or to the reason why there is none."""

from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from controller import Controller, Settings, SettingsError
from controller.calibration import CALIBRATION_VERSION
from controller.learned import ALARM_SAMPLES
from h2board.stage import REGULATING
from h2loop.causes import describe
from h2loop.commissioning.fit import fit_recursion, knots_for
from h2loop.commissioning.staircase import DURATION_S, Staircase, staircase, supply_sweep
from h2loop.errors import CheckFailed, InputError
from h2loop.files.calibration import Calibration
from h2loop.files.sections import Loop, RangeSection
from h2loop.image.loop import Scales, build_memory
from h2loop.records import Columns
from h2loop.replay import Replay
from h2loop.simulation.loop import simulate
from h2loop.simulation.own_plant import OwnPlant
from h2loop.simulation.setup import Experiment, plant_of
from h2loop.simulation.targets import OverSerial
from h2loop.transport.session import Session
from plant_emulator.profile import Floats

THRESHOLD_PER_PEAK = 2  # room for rarer noise than a short run shows, and for drift
WORST_PEAK = 0.015  # as a share of the highest current; above it the fit is refused
START_S = 0.1  # left out after the reference has entered the range


@dataclass(frozen=True)
class Commissioned:
    calibration: Calibration
    trace: Columns  # the run, with the virtual sensor and its residual
    check_from_s: float
    refusal: str | None


def check_range(covering: RangeSection, scales: Scales, start_current_a: float, path: Path) -> None:
    if covering.max_current_a > scales.max_setpoint_a + scales.step_a:
        raise InputError(f"{path}: range.max_current_a: must be up to max_setpoint_a, {scales.max_setpoint_a:.4g}")
    if covering.min_current_a < 2.5 * start_current_a:
        raise InputError(f"{path}: range.min_current_a: must be from {2.5 * start_current_a:.3g}, above the soft start")
    if covering.max_current_a - covering.min_current_a < scales.step_a * 32768 / 16:
        raise InputError(f"{path}: range: the currents must span {scales.step_a * 32768 / 16:.3g} A or more")


def _fit_for_use(run: Columns, covering: RangeSection, period_s: float) -> "np.typing.NDArray[np.bool_]":
    """The samples that count. Raises if the run itself went wrong."""
    if run["cause"].any():
        raise CheckFailed(f"the staircase tripped: {describe(int(run['cause'][run['cause'] > 0][0]))}")
    entered = np.flatnonzero((run["phase"] == REGULATING) & (run["reference_a"] >= 0.99 * covering.min_current_a))
    used = np.arange(len(run["phase"])) >= (entered[0] + START_S / period_s if len(entered) else np.inf)
    if used.mean() < 0.8 or (run["phase"][used] != REGULATING).any():
        raise CheckFailed("the stage paused during the staircase: keep the supply above resume_supply_v")
    error_a = np.percentile(abs(uniform_filter1d(run["measured_a"] - run["reference_a"], 16))[used], 75)
    if error_a > 0.05 * covering.max_current_a or run["measured_a"].max() < 0.97 * covering.max_current_a:
        raise CheckFailed("the current did not follow the staircase: run `h2loop check`, or lower range.max_current_a")
    return used


def _refusal(residual_a: Floats, peak_a: float, worst_a: float) -> str:
    noise_a = float(np.std(np.diff(residual_a))) / 2**0.5
    cause = (
        f"the readings are too noisy ({noise_a:.2f} A rms from sample to sample): filter the sensors"
        if noise_a > 0.5 * float(np.std(residual_a))
        else "the same duty and supply did not give the same current: look for a faulty sensor, a loose contact, "
        "or a stack that is still warming"
    )
    return f"the virtual sensor was up to {peak_a:.2f} A wrong, and {worst_a:.2f} A is the most allowed; {cause}"


def learn(run: Columns, stairs: Staircase, covering: RangeSection, scales: Scales, measured_on: str) -> Commissioned:
    """Only duty, supply and measured current enter the fit."""
    period_s, range_a, range_v = scales.period_s, scales.step_a * 32768, scales.step_v * 32768
    used = _fit_for_use(run, covering, period_s)
    held_out = run["time_s"] >= stairs.check_from_s
    signals = (run["duty"], run["supply_v"], run["measured_a"])
    knots_a = knots_for(covering.min_current_a, covering.max_current_a, range_a)
    fits = [fit_recursion(*signals, used & ~held_out, knots_a, period_s, delay) for delay in (0, 1)]
    # With no delay the last drive can mimic one, and fit as well; but it would misplace a jump of the supply.
    now, last = fits[0].entries["drive_weights_a_per_v"]
    fits = fits[1:] if now < last / 3 else fits
    entries: dict[str, Any] = min(fits, key=lambda fit: fit.error).entries | {
        "format": "h2loop calibration",
        "version": CALIBRATION_VERSION,
        "measured_on": measured_on,
        "sample_period_s": period_s,
        "current_range_a": [covering.min_current_a, covering.max_current_a],
        "supply_range_v": np.percentile(run["supply_v"][used & ~held_out], [0.5, 99.5]).round(2).tolist(),
        "threshold_a": range_a / 2,  # for the check, which must only watch
    }

    # The check runs the board's own integer code, without the help of drift tracking.
    ranges = {"current_range_a": range_a, "supply_range_v": range_v, "nominal_supply_v": range_v}
    gains = {"alpha": range_a / period_s, "kp": 0.1 / period_s, "min_fault_a": range_a / 2}
    try:
        controller = Controller(Settings(sample_period_s=period_s, max_drift_a_per_s=0, **ranges, **gains), entries)
    except SettingsError as error:
        raise CheckFailed(f"the fit is of no use ({error}); is the sensor healthy and the loop stable?") from None
    trace = Replay(controller, replace(scales, min_fault_a=range_a / 2)).add(
        {name: run[name] for name in ("time_s", "duty", "supply_v", "measured_a", "reference_a")}
    )
    residual_a = trace["residual_a"]
    # A wrong fit must not hide in the data that it was made on, so the peak is of the whole run.
    peak_a = float(abs(uniform_filter1d(residual_a, ALARM_SAMPLES))[used].max())
    threshold_a = ceil(THRESHOLD_PER_PEAK * peak_a * 100) / 100
    in_force_a = max(threshold_a, scales.min_fault_a)
    entries |= {
        "threshold_a": threshold_a,
        "smallest_fault_a": ceil((in_force_a + 1.5 * peak_a) * 100) / 100,
        "check_rms_a": round(float(np.sqrt(np.mean(residual_a[held_out] ** 2))), 4),
        "check_peak_a": round(peak_a, 4),
    }
    trace |= {"virtual_a": trace["measured_a"] - residual_a, "threshold_a": np.full(len(residual_a), in_force_a)}
    worst_a = WORST_PEAK * covering.max_current_a
    refusal = _refusal(residual_a[used], peak_a, worst_a) if peak_a > worst_a else None
    return Commissioned(Calibration(**entries), trace, stairs.check_from_s, refusal)


def commission_emulated(
    loop: Loop,
    path: Path,
    seed: int,
    duration_s: float = DURATION_S,
    session: Session | None = None,
    own: OwnPlant | None = None,
) -> Commissioned:
    """On a healthy plant at its starting temperature. With a session, the tick runs on that board."""
    mem = build_memory(loop.with_controller(detector="none"), None, path)
    scales = Scales.of(mem)
    check_range(loop.range, scales, loop.limits.start_current_a, path)
    stairs = staircase(loop.range, duration_s)
    plant = plant_of(loop, path, supply_sweep(loop.range, duration_s))
    plant = replace(plant, warming=replace(plant.warming, values=plant.warming.values * 0 + plant.warming.values[0]))
    # Other noise than a run with this seed will meet.
    experiment = Experiment(replace(plant, seed=seed + (1 << 40)), stairs.setpoint, round(duration_s / scales.period_s))
    run = simulate(replace(experiment, own=own), mem, OverSerial(session, mem) if session else None)
    name = f'the emulated plant "{loop.plant.model}"' if own is None else f'the Python plant "{type(own).__name__:.60}"'
    return learn(run, stairs, loop.range, scales, name)


def accepted(result: Commissioned) -> Calibration:
    if result.refusal:
        raise CheckFailed(f"fit refused: {result.refusal}")
    return result.calibration
