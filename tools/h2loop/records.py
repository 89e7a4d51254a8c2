"""The board's records, decoded into the columns of a trace."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.layout import BLIND, UNCALIBRATED, WATCHING
from controller.readout import as_residual, beta_of
from h2board import slots
from h2loop.causes import is_trip
from h2loop.image import Scales

Columns = dict[str, NDArray[Any]]

RECORD = np.dtype(
    [
        ("supply", "<u2"),
        ("current", "<i2"),
        ("duty", "<u2"),
        ("flags", "u1"),
        ("cause", "u1"),
        ("reference", "<u2"),
        ("estimate", "<i2"),
        ("margin", "<u2"),
        ("residual", "<i2"),
        ("latched_drive", "<u2"),
        ("latched_current", "<i2"),
        ("duty_count", "<u2"),
        ("enable_count", "<u2"),
    ]
)
PHASES = {
    slots.OFF: "off",
    slots.PAUSED: "paused",
    slots.STARTING: "starting",
    slots.WIDENING: "starting",
    slots.REGULATING: "regulating",
}
WATCHES = {BLIND: "blind", WATCHING: "watching", UNCALIBRATED: "uncalibrated"}


def state_name(phase: int, cause: int) -> str:
    return "tripped" if is_trip(cause) else "idle" if phase == slots.OFF else "running"


def decode_records(data: bytes, scales: Scales) -> Columns:
    """`phase`, `watch` and `cause` stay numbers here; a trace spells them out."""
    record = np.frombuffer(data, RECORD)
    supply_v = record["supply"] * scales.step_v
    current_i_a, drive_i_v = record["latched_current"] * scales.step_a, record["latched_drive"] * scales.step_v / 2
    beta = beta_of(scales.alpha_te_a, current_i_a, drive_i_v, supply_v)
    return {
        "reference_a": record["reference"] * scales.step_a,
        "measured_a": record["current"] * scales.step_a,
        "supply_v": supply_v,
        "duty": record["duty"] / 65536,
        "beta": beta,
        "residual_a": as_residual(record["residual"] * 2.0 * scales.step_a, beta),
        "threshold_a": as_residual(scales.min_fault_a + record["margin"] * 2.0 * scales.step_a, beta),
        "fault_estimate_a": record["estimate"] * 2.0 * scales.step_a,
        "fault_detected": record["flags"] >> 5 & 1,
        "phase": record["flags"] & 7,
        "watch": record["flags"] >> 3 & 3,
        "cause": record["cause"],
    }


def joined(blocks: Iterable[Columns]) -> Columns:
    parts = list(blocks)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
