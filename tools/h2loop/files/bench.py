"""The bench file: a board, its wiring, and the loop that it runs."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from h2loop.files.scenario import Scenario, scenario_of
from h2loop.files.sections import AdcKind, Loop
from h2loop.files.validate import Section, read_toml, validate


def _pin_name(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError('must be a GPIO number, or on a pyboard a name such as "Y1"')
    return value


BOARD_ADCS: dict[str, AdcKind] = {"pico": "rp2040", "pico2": "rp2350"}
Pin = Annotated[str | int, BeforeValidator(_pin_name)]


class BoardSection(Section):
    """No pin has a default: a guess could switch something on."""

    type: Literal["pico", "pico2", "pyboard", "esp32"]
    current_pin: Pin
    supply_pin: Pin
    stack_pin: Pin | None = None
    enable_pin: Pin
    p_high_pin: Pin
    s_high_pin: Pin
    p_low_pin: Pin | None = None
    s_low_pin: Pin | None = None
    dead_time_s: float | None = Field(default=None, ge=10e-9, le=5e-6)
    pwm_hz: int = Field(default=20000, ge=10000, le=250000)
    setpoint_a: float = Field(default=0, ge=0, le=10000)
    auto_start: bool = False
    host_timeout_s: float | None = Field(default=None, ge=0.5, le=3600)
    max_late_s: float | None = Field(default=None, ge=1e-5, le=0.05)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({value is None for value in (self.p_low_pin, self.s_low_pin, self.dead_time_s)}) > 1:
            raise ValueError("give p_low_pin, s_low_pin and dead_time_s for four gate signals, or none of them for two")
        if self.auto_start and not self.setpoint_a:
            raise ValueError("auto_start needs a setpoint_a")
        return self


class Bench(Loop):
    board: BoardSection

    @property
    def adc(self) -> AdcKind:
        return self.sensors.adc or BOARD_ADCS.get(self.board.type, "ideal")


def read_bench(path: Path) -> Bench:
    content, text = read_toml(path)
    return validate(Bench, content, path, text)


def read_loop(path: Path) -> Bench | Scenario:
    """A bench file or a scenario, whichever it is."""
    content, text = read_toml(path)
    return validate(Bench, content, path, text) if "board" in content else scenario_of(content, path, text)
