"""Fits the virtual sensor's recursion (controller/virtual.py) to duty, supply and measured current.

With the time constants fixed, the recursion is linear in its weights. So the weights come from
linear least squares, inside a search for the time constants.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, nnls
from scipy.signal import lfilter

from controller.slow import SLOW_TURNS
from controller.virtual import FAST_LAG_COUNT, LAG_COUNT, SEGMENT_COUNT
from plant_emulator.profile import Floats

SMOOTHING_S = 0.006  # of both sides of the equation: noise in the regressors would bias the fit
FIRST_GUESS_S = (0.01, 0.1, 1.0, 8.0)
LONGEST_S = 60.0
STIFFNESS = 1e-4  # holds the weights that the data say nothing about


@dataclass(frozen=True)
class Fit:
    entries: dict[str, Any]  # of a calibration
    error: float


def _low_pass(values: Floats, tau_s: float, period_s: float) -> Floats:
    keep = np.exp(-period_s / tau_s)
    smooth: Floats = lfilter([1 - keep], [1, -keep], values, axis=0)
    return smooth


def _earlier(values: Floats, samples: int = 1) -> Floats:
    return np.concatenate([np.full(samples, values[0]), values[:-samples]])


def _hats(current_a: Floats, knots_a: Floats) -> Floats:
    """One column for each knot of a broken line that goes on straight beyond its ends."""
    position = (current_a - knots_a[0]) / (knots_a[1] - knots_a[0])
    left = np.clip(np.floor(position), 0, len(knots_a) - 2).astype(int)
    hats = np.zeros((len(current_a), len(knots_a)))
    hats[np.arange(len(left)), left] = 1 - (position - left)
    hats[np.arange(len(left)), left + 1] = position - left
    return hats


def _opposing_lags(columns: Floats, wanted: Floats) -> Floats:
    """Least squares in which a lag may only oppose the current: two alike could cancel, and be unstable.

    The lags come last, so the triangular factor holds their problem apart from the free weights'.
    """
    factor = np.asarray(np.linalg.qr(np.column_stack([columns, wanted]), mode="r"))
    free = columns.shape[1] - LAG_COUNT
    lags = -nnls(-factor[free:, free:-1], factor[free:, -1])[0]
    rest = np.linalg.lstsq(factor[:free, :free], factor[:free, -1] - factor[:free, free:-1] @ lags)[0]
    return np.append(rest, lags)


def knots_for(low_a: float, high_a: float, range_a: float) -> Floats:
    """Those of the board's own knots that enclose the range."""
    step_a = range_a / SEGMENT_COUNT
    return np.arange(np.floor(low_a / step_a), np.ceil(high_a / step_a) + 1) * step_a


def fit_recursion(
    duty: Floats,
    supply_v: Floats,
    current_a: Floats,
    used: NDArray[np.bool_],
    knots_a: Floats,
    period_s: float,
    delay: int,
) -> Fit:
    """The signals run from before the start; `used` picks the samples to fit."""
    rows = np.flatnonzero(used)[:: max(1, round(SMOOTHING_S / 2 / period_s))]

    def prepared(columns: Floats) -> Floats:
        return _low_pass(columns, SMOOTHING_S, period_s)[rows]

    mean_supply_v = (supply_v + _earlier(supply_v)) / 2
    drive_v = _earlier(duty, 1 + delay) * mean_supply_v
    usual_supply_v = float(mean_supply_v[rows].mean())
    last_a = _earlier(current_a)
    fixed = prepared(
        np.column_stack([drive_v, _earlier(drive_v), mean_supply_v - usual_supply_v, _hats(last_a, knots_a)])
    )
    rises_a = prepared(current_a - last_a)

    # Keep the curve from bending, and the supply and the lags from mattering, without evidence.
    size = fixed.shape[1] + LAG_COUNT
    bends = np.diff(np.eye(size)[3:-LAG_COUNT], 2, axis=0)
    priors = (
        np.vstack([bends * 30, np.eye(size)[2] * 1000, np.eye(size)[-LAG_COUNT:] * 10]) * STIFFNESS * len(rows) ** 0.5
    )

    # A quicker lag could not be told from the current itself.
    shortest_s = np.maximum(SMOOTHING_S, 4 * period_s * np.where(np.arange(LAG_COUNT) < FAST_LAG_COUNT, 1, SLOW_TURNS))
    guess_s = np.maximum(FIRST_GUESS_S, 2 * shortest_s)

    def solve(stretch: Floats) -> tuple[Floats, Floats]:
        lags = np.column_stack([_low_pass(last_a, tau_s, period_s) for tau_s in guess_s * np.exp(stretch)])
        columns = np.vstack([np.hstack([fixed, prepared(lags)]), priors])
        wanted = np.append(rises_a, np.zeros(len(priors)))
        weights = _opposing_lags(columns, wanted)
        return weights, columns @ weights - wanted

    bounds = (np.log(shortest_s / guess_s), np.log(LONGEST_S / guess_s))
    search = least_squares(
        lambda stretch: solve(stretch)[1], np.zeros(LAG_COUNT), bounds=bounds, ftol=1e-4, max_nfev=20
    )
    weights, _ = solve(search.x)
    taus_s = guess_s * np.exp(search.x)
    order = np.argsort(taus_s)  # the board runs the first lags every sample, and the others less often
    curve = weights[3:-LAG_COUNT] - weights[2] * usual_supply_v
    entries = {
        "delay_samples": delay,
        "drive_weights_a_per_v": weights[:2].tolist(),
        "supply_weight_a_per_v": float(weights[2]),
        "lag_time_constants_s": taus_s[order].tolist(),
        "lag_weights": weights[-LAG_COUNT:][order].tolist(),
        "curve": np.column_stack([knots_a, curve]).tolist(),
    }
    return Fit(entries, float(search.cost))
