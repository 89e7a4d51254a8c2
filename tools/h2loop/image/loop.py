"""Turns settings in SI units into the firmware's words, refusing any that it cannot honour."""

from array import array
from dataclasses import dataclass
from pathlib import Path

from controller import Controller, Settings, SettingsError
from controller.layout import CONTROLLER_WORDS, DETECTOR, MIN_FAULT_Q15, SETTINGS
from controller.native import Words
from controller.settings import require
from h2board import slots
from h2board.tick import blank_memory
from h2loop.errors import InputError
from h2loop.files.calibration import Calibration
from h2loop.files.sections import Loop, SensorsSection
from plant_emulator.hydrogen import hydrogen_mol_per_coulomb
from plant_emulator.sensors import ADC_MAX, Channel

RAIL_COUNTS = (16, ADC_MAX - 16)  # an ADC's offset can keep it from ever reading 0 or 4095
REST_S = 0.1
WIDEN_S = 0.08
START_V_PER_CELL = 2.4  # any PEM cell conducts well below this
OUTPUT_V_PER_CELL = 4.7  # with room for the drop in the converter, and for a step


def channels(sensors: SensorsSection) -> tuple[Channel, Channel]:
    """The current's, then the supply's."""
    volts_per_count = sensors.adc_reference_v / (ADC_MAX + 1)
    return (
        Channel(volts_per_count * sensors.current_a_per_v, -sensors.current_zero_v * sensors.current_a_per_v),
        Channel(volts_per_count * sensors.supply_v_per_v, -sensors.supply_zero_v * sensors.supply_v_per_v),
    )


def _reading(channel: Channel, count: float) -> float:
    return channel.zero + channel.per_count * count


def controller_settings(loop: Loop) -> Settings:
    """The ranges are those of the sensors, so that no count is beyond them."""
    range_a, range_v = (round(max(abs(_reading(c, n)) for n in (-1, ADC_MAX + 1)), 6) for c in channels(loop.sensors))
    return Settings(**loop.controller.model_dump(), current_range_a=range_a, supply_range_v=range_v)


@dataclass(frozen=True)
class Scales:
    """What the words of a record mean."""

    step_a: float
    step_v: float
    period_s: float
    alpha_te_a: float
    min_fault_a: float
    max_setpoint_a: float
    hydrogen_mol_per_c: float
    detector: int

    @classmethod
    def of(cls, mem: Words) -> "Scales":
        step_a = mem[slots.CURRENT_RANGE_10UA] * 1e-5 / 32768
        return cls(
            step_a,
            mem[slots.SUPPLY_RANGE_UV] * 1e-6 / 32768,
            mem[slots.PERIOD_US] / 1e6,
            mem[slots.ALPHA_TE_MA] / 1e3,
            mem[MIN_FAULT_Q15] * step_a,
            mem[slots.MAX_SETPOINT_Q15] * step_a,
            mem[slots.HYDROGEN_100PMOL_PER_C] * 1e-10,
            mem[DETECTOR],
        )


def _set_sensors(mem: Words, loop: Loop, settings: Settings, rail_counts: tuple[int, int]) -> None:
    current, supply = channels(loop.sensors)
    per_a, per_v = 32768 / settings.current_range_a, 32768 / settings.supply_range_v
    low_a, high_a = sorted(_reading(current, count) for count in rail_counts)
    high_v = _reading(supply, rail_counts[1])
    why = ", where the sensor reaches the end of the ADC's range"
    require("limits.over_current_a", loop.limits.over_current_a, 0, high_a, why)
    require("limits.reverse_current_a", loop.limits.reverse_current_a, 0, -low_a, why)
    require("limits.over_voltage_v", loop.limits.over_voltage_v, 0, high_v, why)
    require(
        "limits.start_current_a", loop.limits.start_current_a, 16 * abs(current.per_count), high_a / 2, " to be seen"
    )
    mem[slots.CURRENT_GAIN] = round(current.per_count * per_a * 4096)
    mem[slots.CURRENT_ZERO] = round(current.zero * per_a * 4096) + 2048
    mem[slots.SUPPLY_GAIN] = round(supply.per_count * per_v * 4096)
    mem[slots.SUPPLY_ZERO] = round(supply.zero * per_v * 4096) + 2048
    mem[slots.CURRENT_RAIL_LOW_Q15] = round(low_a * per_a)
    mem[slots.CURRENT_RAIL_HIGH_Q15] = round(high_a * per_a)
    mem[slots.SUPPLY_RAIL_Q15] = round(high_v * per_v)


def _set_limits(mem: Words, loop: Loop, settings: Settings) -> None:
    limits, cells = loop.limits, loop.plant.cells
    per_a, per_v = 32768 / settings.current_range_a, 32768 / settings.supply_range_v
    for slot, steps in (
        (slots.OVER_CURRENT_Q15, limits.over_current_a * per_a),
        (slots.REVERSE_CURRENT_Q15, -limits.reverse_current_a * per_a),
        (slots.MAX_SETPOINT_Q15, limits.max_setpoint_a * per_a),
        (slots.MAX_CORRECTION_Q15, limits.max_correction_a * per_a),
        (slots.SHORT_CIRCUIT_Q15, limits.short_circuit_a * per_a),
        (slots.ZERO_TOLERANCE_Q15, limits.zero_tolerance_a * per_a),
        (slots.START_CURRENT_Q15, limits.start_current_a * per_a),
        (slots.OVER_VOLTAGE_Q15, limits.over_voltage_v * per_v),
        (slots.PAUSE_SUPPLY_Q15, limits.pause_supply_v * per_v),
        (slots.RESUME_SUPPLY_Q15, limits.resume_supply_v * per_v),
        (slots.MAX_START_DRIVE_Q16, (limits.max_start_v or START_V_PER_CELL * cells) * per_v * 2),
        (slots.MAX_DRIVE_Q16, (limits.max_output_v or OUTPUT_V_PER_CELL * cells) * per_v * 2),
        (slots.MAX_UNANSWERED_DRIVE_Q16, limits.max_unanswered_v * per_v * 2),
    ):
        mem[slot] = round(min(steps, 1 << 17))  # beyond any value, and still a word
    mem[slots.STOP_ON_FAULT] = settings.on_fault == "stop"


def _set_timing(mem: Words, period_s: float) -> None:
    period_us = round(period_s * 1e6)
    if abs(period_us - period_s * 1e6) > 1e-3:
        raise SettingsError(f"sample_period_s = {period_s:g}: must be a whole number of microseconds")
    mem[slots.PERIOD_US] = period_us
    mem[slots.REST_TICKS] = max(round(REST_S / period_s), 32)
    mem[slots.WIDEN_STEP_Q16] = round(65536 / max(WIDEN_S / period_s, 32))


def build_memory(
    loop: Loop, calibration: Calibration | None, path: Path, rail_counts: tuple[int, int] = RAIL_COUNTS
) -> Words:
    """`path` is the file that an error names."""
    mem = blank_memory()
    try:
        settings = controller_settings(loop)
        controller = Controller(settings, calibration.model_dump() if calibration else None)
        mem[:CONTROLLER_WORDS] = controller.memory
        _set_sensors(mem, loop, settings, rail_counts)
        _set_limits(mem, loop, settings)
        _set_timing(mem, settings.sample_period_s)
    except SettingsError as error:
        raise InputError(f"{path}: {error}") from None
    mem[slots.PWM_STEPS] = loop.plant.pwm_steps
    mem[slots.CURRENT_RANGE_10UA] = round(settings.current_range_a * 1e5)
    mem[slots.SUPPLY_RANGE_UV] = round(settings.supply_range_v * 1e6)
    mem[slots.ALPHA_TE_MA] = round(settings.alpha * settings.sample_period_s * 1e3)
    mem[slots.HYDROGEN_100PMOL_PER_C] = round(
        hydrogen_mol_per_coulomb(loop.plant.cells, loop.plant.faraday_efficiency) * 1e10
    )
    return mem


def image_of(mem: Words) -> bytes:
    """The settings, as they are sent to a board and stored on it."""
    return b"".join(word.to_bytes(4, "little", signed=True) for word in mem[SETTINGS : slots.SETTINGS_END])


def memory_of(image: bytes) -> Words:
    mem = blank_memory()
    words = [int.from_bytes(image[at : at + 4], "little", signed=True) for at in range(0, len(image), 4)]
    mem[SETTINGS : slots.SETTINGS_END] = array("i", words)
    return mem
