"""The tables that scenarios and bench files share. docs/settings.md is the reference for each key."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, create_model, model_validator

from controller.settings import CHOICES, RANGES, Settings
from h2loop.files.validate import Section


def _column_name(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("must be a column's name, or its number from 1")
    return value


Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Pairs = Annotated[list[Pair], Field(min_length=1)]
ColumnName = Annotated[str | int, BeforeValidator(_column_name)]
SET_BY_SENSORS = ("current_range_a", "supply_range_v")


def check_times(points: list[list[float]] | None, key: str) -> None:
    for at in range(1, len(points or [])):
        if points and points[at][0] < points[at - 1][0]:
            raise ValueError(f"{key}, entry {at + 1}: time runs backwards")


def _controller_fields() -> dict[str, Any]:
    """The controller's own names, defaults and ranges, so that they stand in one place."""
    fields: dict[str, Any] = {}
    for name, kind in Settings.__annotations__.items():
        if name in RANGES and name not in SET_BY_SENSORS:
            fields[name] = (kind, Field(default=getattr(Settings, name), ge=RANGES[name][0], le=RANGES[name][1]))
        elif name in CHOICES:
            fields[name] = (bool if kind is bool else Literal[CHOICES[name]], getattr(Settings, name))
    return fields


if TYPE_CHECKING:

    class ControllerSection(Section, Settings):
        pass

else:
    ControllerSection = create_model("ControllerSection", __base__=Section, **_controller_fields())


class SensorsSection(Section):
    current_a_per_v: float = Field(default=20, ge=-1000, le=1000)
    current_zero_v: float = Field(default=0.8, ge=-5, le=5)
    supply_v_per_v: float = Field(default=20, ge=0.1, le=600)
    supply_zero_v: float = Field(default=0, ge=-1, le=2)
    adc_reference_v: float = Field(default=3.3, ge=1, le=3.6)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.current_a_per_v) < 0.1:
            raise ValueError("current_a_per_v must be 0.1 or more in size")
        if not 0 < self.current_zero_v < self.adc_reference_v or self.supply_zero_v > self.adc_reference_v / 2:
            raise ValueError("current_zero_v must lie within the ADC's range, and supply_zero_v in its lower half")
        return self


class LimitsSection(Section):
    max_setpoint_a: float = Field(default=35, gt=0, le=10000)
    over_current_a: float = Field(default=40, gt=0, le=10000)
    reverse_current_a: float = Field(default=3, gt=0, le=10000)
    over_voltage_v: float = Field(default=60, gt=0, le=2000)
    pause_supply_v: float = Field(default=20, gt=0, le=2000)
    resume_supply_v: float = Field(default=23, gt=0, le=2000)
    max_correction_a: float = Field(default=36, gt=0, le=10000)
    short_circuit_a: float = Field(default=5, gt=0, le=10000)
    zero_tolerance_a: float = Field(default=0.4, gt=0, le=10000)
    start_current_a: float = Field(default=1, gt=0, le=10000)
    max_start_v: float | None = Field(default=None, gt=0, le=2000)
    max_output_v: float | None = Field(default=None, gt=0, le=2000)
    max_unanswered_v: float = Field(default=1, gt=0, le=2000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for low, high in (
            ("max_setpoint_a", "over_current_a"),
            ("pause_supply_v", "resume_supply_v"),
            ("resume_supply_v", "over_voltage_v"),
            ("zero_tolerance_a", "start_current_a"),
            ("start_current_a", "over_current_a"),
        ):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} = {getattr(self, low):g} must be below {high} = {getattr(self, high):g}")
        return self


class PlantSection(Section):
    model: Literal["paper", "stack"] = "paper"
    cells: int = Field(default=3, ge=1, le=1000)
    faraday_efficiency: float = Field(default=0.97, gt=0, le=1)
    lp_h: float = Field(default=426e-6, ge=1e-7, le=1)
    ls_h: float = Field(default=426e-6, ge=1e-7, le=1)
    lp_ohm: float = Field(default=0.06, ge=1e-5, le=100)
    ls_ohm: float = Field(default=0.06, ge=1e-5, le=100)
    cp_f: float = Field(default=100e-6, ge=1e-9, le=1)
    cs_f: float = Field(default=10e-6, ge=1e-9, le=1)
    series_ohm: float | None = Field(default=None, ge=1e-5, le=100)
    rc_cells: list[Pair] | None = Field(default=None, max_length=16)
    numerator: list[float] | None = Field(default=None, min_length=2, max_length=17)
    denominator: list[float] | None = Field(default=None, min_length=2, max_length=17)
    polarization: Pairs | None = None
    polarization_file: str | None = None
    polarization_current_column: ColumnName | None = None
    polarization_voltage_column: ColumnName | None = None
    polarization_decimal: Literal[".", ","] | None = None
    warming: Pairs | None = None
    cell_v_per_k: float = Field(default=-0.0015, ge=-0.01, le=0.01)
    resistance_per_k: float = Field(default=-0.008, ge=-0.02, le=0.02)
    precharge_a: float = Field(default=0, ge=0, le=10000)
    pwm_hz: float = Field(default=20000, ge=1000, le=1e6)
    pwm_steps: int = Field(default=3125, ge=100, le=16383)
    dead_time_s: float | None = Field(default=None, ge=0, le=5e-6)
    diode_v: float = Field(default=0.7, ge=0, le=5)
    delay_samples: int = Field(default=1, ge=0, le=1)
    sensor_filter_hz: float = Field(default=500, ge=0, le=1e6)
    current_noise_a: float = Field(default=0.0231, ge=0, le=100)
    supply_noise_v: float | None = Field(default=None, ge=0, le=100)
    supply_gain: float | None = Field(default=None, ge=0.5, le=2)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for one, other in (("series_ohm", "rc_cells"), ("numerator", "denominator")):
            if (getattr(self, one) is None) != (getattr(self, other) is None):
                raise ValueError(f"{one} and {other} go together")
        for one, other in (("rc_cells", "numerator"), ("polarization", "polarization_file")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise ValueError(f"give {one} or {other}, not both")
        if self.model == "paper" and (self.polarization or self.polarization_file):
            raise ValueError('a polarization curve needs model = "stack"')
        if any(abs(kelvin) > 80 for _, kelvin in self.warming or []):
            raise ValueError("warming: each is [seconds, kelvin], from -80 to 80 K")
        check_times(self.warming, "warming")
        return self


class RangeSection(Section):
    """What the loop must cope with: `check` tests it and `commission` covers it."""

    min_current_a: float = Field(default=5, gt=0, le=10000)
    max_current_a: float = Field(default=30, gt=0, le=10000)
    min_supply_v: float = Field(default=25, gt=0, le=2000)
    max_supply_v: float = Field(default=55, gt=0, le=2000)
    tolerance: float = Field(default=0.2, ge=0, le=0.8)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_current_a >= self.max_current_a or self.min_supply_v > self.max_supply_v:
            raise ValueError("each minimum must be below its maximum")
        return self


class Loop(Section):
    """A control loop and what it controls."""

    version: Literal[1] = 1
    calibration: str | None = None
    controller: ControllerSection = ControllerSection()
    limits: LimitsSection = LimitsSection()
    sensors: SensorsSection = SensorsSection()
    plant: PlantSection = PlantSection()
    range: RangeSection = RangeSection()

    def with_controller(self, **changes: object) -> Self:
        return self.model_copy(update={"controller": self.controller.model_copy(update=changes)})
