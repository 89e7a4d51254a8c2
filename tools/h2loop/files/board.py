"""The [board] table of a bench file: the board, its pins and its gate drivers."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from h2loop.files.validate import Section


def _pin_name(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError('must be a GPIO number, or on a pyboard a name such as "Y1"')
    return value


Pin = Annotated[str | int, BeforeValidator(_pin_name)]
Level = Literal["high", "low"]
LEAST_DEAD_TIME_S = 10e-9


class BoardSection(Section):
    """No pin has a default: a guess could switch something on."""

    type: Literal["pico", "pico2", "pyboard", "esp32"]
    current_pin: Pin
    supply_pin: Pin
    stack_pin: Pin | None = None
    enable_pin: Pin
    enable_active: Level = "high"
    enable_mode: Literal["pulsed", "steady"] = "pulsed"
    p_high_pin: Pin
    s_high_pin: Pin | None = None
    p_low_pin: Pin | None = None
    s_low_pin: Pin | None = None
    dead_time_s: float | None = Field(default=None, ge=0, le=5e-6)
    bootstrap_s: float | None = Field(default=None, ge=100e-9, le=10e-6)
    fault_pin: Pin | None = None
    fault_active: Level = "low"
    pwm_hz: int = Field(default=20000, ge=10000, le=250000)
    setpoint_a: float = Field(default=0, ge=0, le=10000)
    auto_start: bool = False
    host_timeout_s: float | None = Field(default=None, ge=0.5, le=3600)
    max_late_s: float | None = Field(default=None, ge=1e-5, le=0.05)

    def _check_low_signals(self) -> None:
        if self.s_high_pin is None:
            if self.s_low_pin is not None:
                raise ValueError("s_low_pin needs an s_high_pin; a buck has neither")
            if (self.p_low_pin is None) != (self.dead_time_s is None):
                raise ValueError("give p_low_pin and dead_time_s for two gate signals, or neither for one")
        elif len({value is None for value in (self.p_low_pin, self.s_low_pin, self.dead_time_s)}) > 1:
            raise ValueError("give p_low_pin, s_low_pin and dead_time_s for four gate signals, or none of them for two")
        if self.type == "esp32" and self.dead_time_s:
            raise ValueError(
                "the esp32 makes no dead time; leave out the low switches' pins and dead_time_s, "
                "or write dead_time_s = 0 for gate drivers that make their own"
            )
        if self.type != "esp32" and self.dead_time_s is not None and self.dead_time_s < LEAST_DEAD_TIME_S:
            raise ValueError(f"dead_time_s = {self.dead_time_s:g}: must be {LEAST_DEAD_TIME_S:g} or more")
        if self.enable_mode == "steady" and self.p_low_pin is None:
            raise ValueError('enable_mode = "steady" needs p_low_pin: one signal cannot open both switches of a leg')

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_low_signals()
        if self.fault_active == "high" and self.fault_pin is None:
            raise ValueError("fault_active needs a fault_pin")
        if self.auto_start and not self.setpoint_a:
            raise ValueError("auto_start needs a setpoint_a")
        return self
