"""The commented bench file that `h2loop init` writes."""

import json
from typing import Any

from h2loop.files.bench import Bench
from h2loop.files.board import BoardSection

_PICO = {"current_pin": 26, "supply_pin": 27, "enable_pin": 6, "p_high_pin": 2, "s_high_pin": 19}
_PYBOARD = {"current_pin": "X1", "supply_pin": "X2", "enable_pin": "Y8", "p_high_pin": "Y1", "s_high_pin": "Y2"}
WIRINGS: dict[str, dict[str, Any]] = {
    "pico": _PICO | {"p_low_pin": 3, "s_low_pin": 18, "dead_time_s": 200e-9},
    "pyboard": _PYBOARD | {"p_low_pin": "X8", "s_low_pin": "Y7", "dead_time_s": 200e-9},
    "esp32": {"current_pin": 34, "supply_pin": 35, "enable_pin": 27, "p_high_pin": 25, "s_high_pin": 26},
}
WIRINGS["pico2"] = WIRINGS["pico"]
ESP32_SENSORS = {"current_a_per_v": 25, "current_zero_v": 0.5, "supply_v_per_v": 26}  # its ADC ends at 2.45 V

HEAD = """\
# A bench for h2loop. docs/bench.md has the wiring, and docs/settings.md every key.
# These values are for the paper's converter and a three-cell stack. Check each against yours.
version = 1
# calibration = "stack.json"       # from `h2loop commission`; turns on the learned detector
"""
COMMENTS = {
    "board": {
        "type": "pico, pico2, pyboard or esp32",
        "current_pin": "ADC input for I_m",
        "supply_pin": "ADC input for V_RES",
        "enable_pin": "high enables the gate drivers; fit a pull-down",
        "p_high_pin": "high switch of the leg that carries the current",
        "s_high_pin": "high switch of the leg with the series capacitor",
        "p_low_pin": "for gate drivers that make their own dead time,",
        "s_low_pin": "  remove these three lines",
        "dead_time_s": "",
        "pwm_hz": "",
        "setpoint_a": "after a reset",
        "auto_start": "true starts the stage at power-up, with no host",
    },
    "sensors": {
        "current_a_per_v": "amperes for each volt at the pin",
        "current_zero_v": "volts at the pin at 0 A; leave room for reverse current",
        "supply_v_per_v": "the divider's ratio",
    },
    "limits": {
        "max_setpoint_a": "",
        "over_current_a": "trips, on the raw reading",
        "reverse_current_a": "trips",
        "over_voltage_v": "trips",
        "pause_supply_v": "the stage pauses below this,",
        "resume_supply_v": "  and restarts above this",
    },
    "controller": {
        "sample_period_s": "T_e",
        "window": "samples in the estimate of F",
        "alpha": "",
        "kp": "",
        "on_fault": "accommodate, report or stop",
        "min_fault_a": "the smallest sensor fault that raises an alarm",
        "start_drift_a": "allows for a start 30 K from the calibration's temperature",
    },
    "plant": {
        "model": "[plant] is for `h2loop check`; the controller never sees it",
        "cells": "also sets the hydrogen flow and the highest output voltage",
        "lp_h": "",
        "ls_h": "",
        "cs_f": "",
        "sensor_filter_hz": "the low-pass before the current pin",
    },
    "range": {
        "min_current_a": "what `check` tests and `commission` covers",
        "max_current_a": "",
        "min_supply_v": "",
        "max_supply_v": "",
    },
}


def usual_wiring(board_type: str) -> BoardSection:
    return BoardSection.model_validate({"type": board_type, **WIRINGS[board_type]})


def bench_file(board_type: str) -> str:
    sensors = ESP32_SENSORS if board_type == "esp32" else {}
    tables: dict[str, Any] = {"sensors": sensors, "plant": {"model": "stack"}, "controller": {"start_drift_a": 4}}
    bench = Bench.model_validate({"board": usual_wiring(board_type), **tables})
    lines = [HEAD]
    for table, comments in COMMENTS.items():
        lines.append(f"[{table}]")
        for key, comment in comments.items():
            if (value := getattr(getattr(bench, table), key)) is not None:
                lines.append(f"{f'{key} = {json.dumps(value)}':<35}# {comment}".rstrip("# "))
        if table == "board":
            lines.append(f"{'# host_timeout_s = 2':<35}# trips when the host has been silent this long")
        lines.append("")
    return "\n".join(lines)
