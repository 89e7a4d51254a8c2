"""Settings in SI units, and their conversion to the integers of layout.py."""

from array import array

from controller.layout import (
    ACCOMMODATE,
    COMMAND_MAX_Q16,
    CONTROLLER_WORDS,
    DETECTOR,
    DRIFT_GAIN_Q20,
    DRIFT_STEP_Q29,
    DUTY_MAX_Q16,
    DUTY_MIN_Q16,
    ERROR_GAIN,
    ESTIMATE_SHIFT,
    FEED_FORWARD,
    GAIN_HALF,
    GAIN_SHIFT,
    MIN_FAULT_Q15,
    OUTPUT_GAIN,
    RECOVERY_SAMPLES,
    SATURATION_SAMPLES,
    SETTLE_SAMPLES,
    SLEW_Q27,
    SLOW_TURNS,
    START_DRIFT_Q29,
    WINDOW,
    WINDOW_CUBED,
    WINDOW_MAX,
)
from controller.native import Words

RANGES = {
    "sample_period_s": (5e-5, 0.02),
    "window": (1, WINDOW_MAX),
    "alpha": (1, 1e9),
    "kp": (0.1, 1e5),
    "nominal_supply_v": (0.1, 2000),
    "duty_min": (0, 1),
    "duty_max": (0, 1),
    "slew_a_per_s": (1e-3, 1e9),
    "min_fault_a": (1e-3, 1000),
    "settle_s": (0.1, 3600),
    "max_drift_a_per_s": (0, 100),
    "start_drift_a": (0, 1000),
    "current_range_a": (0.1, 10000),
    "supply_range_v": (0.1, 2000),
}
DETECTORS = ("none", "paper", "guarded", "learned")  # in the order of their codes
CHOICES = {
    "detector": ("auto",) + DETECTORS,  # noqa: RUF005 (MicroPython cannot unpack in a tuple)
    "on_fault": ("accommodate", "report", "stop"),
    "feed_forward": (True, False),
}

ESTIMATE_S = 0.016
RECOVERY_S = 1.0
SATURATION_S = 0.25
DRIFT_S = 16.0


class SettingsError(ValueError):
    """A setting that the controller cannot honour. The message names it."""


class Settings:
    """Give any of these by keyword. docs/settings.md explains each."""

    sample_period_s: float = 0.001
    window: int = 16
    alpha: float = 30000
    kp: float = 100
    feed_forward: bool = True
    nominal_supply_v: float = 40
    duty_min: float = 0
    duty_max: float = 0.9
    slew_a_per_s: float = 200
    detector: str = "auto"
    on_fault: str = "accommodate"
    min_fault_a: float = 0.5
    settle_s: float = 28
    max_drift_a_per_s: float = 0.01
    start_drift_a: float = 0
    current_range_a: float = 50
    supply_range_v: float = 66

    def __init__(self, **given: object) -> None:
        for name, value in given.items():
            if name in RANGES:
                low, high = RANGES[name]
                if isinstance(value, bool) or not isinstance(value, (int, float)):
                    raise SettingsError(f"{name} = {value!r}: must be a number")
                require(name, value, low, high)
            elif name not in CHOICES:
                raise SettingsError(f"{name}: no such setting")
            elif value not in CHOICES[name]:
                raise SettingsError(f"{name} = {value!r}: must be one of {CHOICES[name]}")
            setattr(self, name, value)
        if not isinstance(self.window, int):
            raise SettingsError(f"window = {self.window}: must be a whole number")


def require(name: str, value: float, low: float, high: float, why: str = "") -> None:
    if not low <= value <= high:
        raise SettingsError(f"{name} = {value:g}: must be from {low:.4g} to {high:.4g}{why}")


def _set_gains(mem: Words, settings: Settings) -> None:
    period_s = settings.sample_period_s
    # Command steps per current step, for a gain of one duty per ampere.
    scale = 2 * settings.current_range_a
    if settings.feed_forward:
        require("nominal_supply_v", settings.nominal_supply_v, 0, settings.supply_range_v, ", the supply range")
        scale *= settings.nominal_supply_v / settings.supply_range_v
    why = " for 32-bit arithmetic at this sample_period_s and current range"
    require("alpha", settings.alpha, scale / period_s / 2000, scale / period_s * 32, why)
    output_gain = scale / (settings.alpha * period_s)
    shift = 18
    while output_gain * max(1, 2 * settings.kp * period_s) * (1 << shift) > 32000 and shift > 2:
        shift -= 1
    # K_p / alpha must be held to 2 %, and an error of 0.5 % of the range must move the command.
    least = max(25 / (1 << shift), 1 / 328) / (output_gain * period_s)
    require("kp", settings.kp, least, 2 / period_s, " at this alpha and sample_period_s")
    mem[OUTPUT_GAIN] = round(output_gain * (1 << shift))
    mem[ERROR_GAIN] = round(output_gain * settings.kp * period_s * (1 << shift))
    mem[GAIN_SHIFT] = shift
    mem[GAIN_HALF] = 1 << (shift - 1)


def _set_limits(mem: Words, settings: Settings) -> None:
    require("duty_max", settings.duty_max, settings.duty_min + 0.001, 1, ", above duty_min")
    mem[DUTY_MIN_Q16] = COMMAND_MAX_Q16 + 1 - int((1 - settings.duty_min) * 65536)
    mem[DUTY_MAX_Q16] = min(int(settings.duty_max * 65536), COMMAND_MAX_Q16)
    step_a_per_s = settings.current_range_a / (1 << 27) / settings.sample_period_s
    require("slew_a_per_s", settings.slew_a_per_s, 50 * step_a_per_s, 1e9, " to be held to 1 %")
    mem[SLEW_Q27] = round(min(settings.slew_a_per_s / step_a_per_s, 1 << 27))


def _set_detector(mem: Words, settings: Settings) -> None:
    period_s, range_a = settings.sample_period_s, settings.current_range_a
    require("min_fault_a", settings.min_fault_a, range_a / 1024, range_a / 2, " at this current range")
    require("start_drift_a", settings.start_drift_a, 0, range_a / 4, " at this current range")
    mem[ACCOMMODATE] = int(settings.on_fault != "report")  # with "stop", until the caller has stopped
    mem[MIN_FAULT_Q15] = round(settings.min_fault_a / range_a * 32768)
    mem[ESTIMATE_SHIFT] = 4
    while period_s * (1 << mem[ESTIMATE_SHIFT]) < 0.75 * ESTIMATE_S and mem[ESTIMATE_SHIFT] < 7:
        mem[ESTIMATE_SHIFT] += 1
    mem[SETTLE_SAMPLES] = round(settings.settle_s / period_s)
    mem[RECOVERY_SAMPLES] = round(RECOVERY_S / period_s)
    mem[SATURATION_SAMPLES] = round(SATURATION_S / period_s)

    turn_s = SLOW_TURNS * period_s
    step_a_per_s = range_a / (1 << 29) / turn_s
    require("max_drift_a_per_s", settings.max_drift_a_per_s, 0, 250000 * step_a_per_s)
    mem[DRIFT_GAIN_Q20] = min(round(turn_s / DRIFT_S * (1 << 20)), 4000)
    mem[DRIFT_STEP_Q29] = round(settings.max_drift_a_per_s / step_a_per_s)
    mem[START_DRIFT_Q29] = round(settings.start_drift_a / range_a * (1 << 29))


def detector_name(settings: Settings, calibrated: bool) -> str:
    if settings.detector == "auto":
        return "learned" if calibrated else "guarded"
    if settings.detector == "learned" and not calibrated:
        raise SettingsError("detector = 'learned': needs a calibration")
    return settings.detector


def new_memory(settings: Settings, calibrated: bool) -> Words:
    """The controller's memory with its settings written, but not its calibration."""
    mem = array("i", bytes(4 * CONTROLLER_WORDS))
    mem[WINDOW] = settings.window
    mem[WINDOW_CUBED] = settings.window**3
    mem[FEED_FORWARD] = int(settings.feed_forward)
    mem[DETECTOR] = DETECTORS.index(detector_name(settings, calibrated))
    _set_gains(mem, settings)
    _set_limits(mem, settings)
    _set_detector(mem, settings)
    return mem
