"""The [plant] table. docs/emulator.md is the reference for each key."""

from typing import Literal, Self

from pydantic import Field, model_validator

from h2loop.files.fields import ColumnName, Pair, Pairs, check_times
from h2loop.files.validate import Section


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
