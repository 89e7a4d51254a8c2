"""What each kind of board can do, and a bench file turned into its settings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller import SettingsError
from controller.settings import require
from h2board import causes
from h2board.memory import BoardMemory
from h2board.pins import ENABLE, ESP32, P_HIGH, P_LOW, PICO, PICO2, PYBOARD, S_HIGH, S_LOW
from h2loop.errors import InputError
from h2loop.files.bench import Bench, BoardSection
from h2loop.files.calibration import Calibration
from h2loop.image.loop import RAIL_COUNTS, Scales, build_memory

Pins = Mapping[Any, int]  # from what a user writes to what the board stores

MAIN_LEASE_S = 3.0  # a write to a host that has stopped reading can hold the main program for a second
MAX_LATE_S = 0.002
_AT = BoardMemory().slots.pins
PIN_SLOTS = {
    "current_pin": _AT.current,
    "supply_pin": _AT.supply,
    "enable_pin": _AT.outputs[ENABLE],
    "p_high_pin": _AT.outputs[P_HIGH],
    "s_high_pin": _AT.outputs[S_HIGH],
    "p_low_pin": _AT.outputs[P_LOW],
    "s_low_pin": _AT.outputs[S_LOW],
}


@dataclass(frozen=True)
class Kind:
    code: int
    port: str  # a module of h2board.ports
    least_version: tuple[int, int]
    least_period_s: float
    analog: Pins
    outputs: Mapping[str, Pins]  # for each key that this board can honour
    rail_counts: tuple[int, int] = RAIL_COUNTS


def _gpio(numbers: Iterable[int]) -> Pins:
    return {number: number for number in numbers}


def _pico(code: int) -> Kind:
    output_a, output_b = _gpio(range(0, 23, 2)), _gpio(range(1, 23, 2))
    outputs = {"p_high_pin": output_a, "s_low_pin": output_a, "s_high_pin": output_b, "p_low_pin": output_b}
    return Kind(code, "rp2", (1, 26), 1e-4, _gpio((26, 27, 28)), {"enable_pin": _gpio(range(23)), **outputs})


_PYBOARD_ANALOG: Pins = {f"X{n + 1}": n for n in range(8)} | {f"X{19 + n}": 32 + n for n in range(4)}
_PYBOARD_OUTPUTS: Mapping[str, Pins] = {
    "enable_pin": {"Y8": 31, "Y12": 17},
    "p_high_pin": {"Y1": 38},
    "s_high_pin": {"Y2": 39},
    "p_low_pin": {"X8": 7, "X6": 5},
    "s_low_pin": {"Y7": 30, "Y11": 16},
}
# Not the strapping pins, nor those that move while it boots.
_ESP32_OUTPUTS = _gpio((4, 13, 16, 17, 18, 19, 21, 22, 23, 25, 26, 27, 32, 33))
KINDS = {
    "pico": _pico(PICO),
    "pico2": _pico(PICO2),
    "pyboard": Kind(PYBOARD, "pyboard", (1, 23), 5e-4, _PYBOARD_ANALOG, _PYBOARD_OUTPUTS),
    "esp32": Kind(
        ESP32,
        "esp32",
        (1, 26),
        1e-3,
        _gpio((32, 33, 34, 35, 36, 39)),
        dict.fromkeys(("enable_pin", "p_high_pin", "s_high_pin"), _ESP32_OUTPUTS),
        (186, 3039),  # its ADC is linear from 0.15 to 2.45 V
    ),
}


def _set_pins(mem: BoardMemory, board: BoardSection, kind: Kind) -> None:
    taken: dict[int, str] = {}
    for key, slot in PIN_SLOTS.items():
        given = getattr(board, key)
        mem[slot] = -1
        if given is None:
            continue
        allowed = kind.analog if key in ("current_pin", "supply_pin") else kind.outputs.get(key)
        if allowed is None:
            raise SettingsError(f"board.{key}: the {board.type} makes no dead time; use two gate signals")
        if given not in allowed:
            raise SettingsError(f"board.{key} = {given}: must be one of {', '.join(map(str, allowed))}")
        mem[slot] = allowed[given]
        if taken.setdefault(mem[slot], key) != key:
            raise SettingsError(f"board.{key} = {given}: is also {taken[mem[slot]]}")


def _check_slices(mem: BoardMemory) -> None:
    """See h2board.ports.rp2 for why."""
    gates = mem.pins.outputs[P_HIGH] >> 1 & 7
    choices = ", ".join(str(pin) for pin in range(23) if pin >> 1 & 7 == gates)
    for key in ("s_high_pin", "p_low_pin", "s_low_pin"):
        if mem[PIN_SLOTS[key]] >= 0 and mem[PIN_SLOTS[key]] >> 1 & 7 != gates:
            raise SettingsError(f"board.{key} = {mem[PIN_SLOTS[key]]}: must share p_high_pin's PWM slice ({choices})")
    if mem.pins.outputs[ENABLE] >> 1 & 7 == gates:
        raise SettingsError(
            f"board.enable_pin = {mem.pins.outputs[ENABLE]}: must not share the gates' slice ({choices})"
        )


def _set_supervision(mem: BoardMemory, board: BoardSection, kind: Kind) -> None:
    scales = Scales.of(mem)
    period_s = scales.period_s
    require("controller.sample_period_s", period_s, kind.least_period_s, 0.02, f" on the {board.type}")
    require("board.pwm_hz", board.pwm_hz, 1 / period_s, 250000, ", no slower than the tick")
    require("board.dead_time_s", board.dead_time_s or 0, 0, 0.05 / board.pwm_hz, ", a twentieth of the PWM period")
    require("board.setpoint_a", board.setpoint_a, 0, scales.max_setpoint_a + scales.step_a, " (limits.max_setpoint_a)")
    mem.pins.board = kind.code
    mem.pwm.hz = board.pwm_hz
    mem.pwm.dead_time_ns = round((board.dead_time_s or 0) * 1e9)
    mem.stage.target_q15 = min(round(board.setpoint_a / scales.step_a), mem.limits.max_setpoint_q15)
    mem.starting.at_power_up = int(board.auto_start)
    mem.timing.max_late_us = round((board.max_late_s or max(MAX_LATE_S, 2 * period_s)) * 1e6)
    mem.timing.lease_ticks = round((board.host_timeout_s or MAIN_LEASE_S) / period_s)
    mem.timing.lease_cause = causes.HOST_GONE if board.host_timeout_s else causes.MAIN_STALLED


def bench_memory(bench: Bench, calibration: Calibration | None, path: Path) -> BoardMemory:
    kind = KINDS[bench.board.type]
    mem = build_memory(bench, calibration, path, kind.rail_counts)
    try:
        if kind.port == "esp32" and bench.sensors.adc_reference_v != 3.3:
            raise SettingsError("sensors.adc_reference_v: the esp32 calibrates its own ADC; leave this out")
        _set_pins(mem, bench.board, kind)
        if kind.port == "rp2":
            _check_slices(mem)
        _set_supervision(mem, bench.board, kind)
    except SettingsError as error:
        raise InputError(f"{path}: {error}") from None
    return mem
