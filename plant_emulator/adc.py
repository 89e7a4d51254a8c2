"""The ADC: ideal, or with the uneven codes of an RP2040 or an RP2350.

The widths are the means of five chips of each kind, as measured by kitanokitsune
(github.com/kitanokitsune/rp2040adc_correction).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from plant_emulator.kernel import kernel
from plant_emulator.state import State

CODES = 4096
FRACTIONS = 16  # of a step, in the table of codes
NOISE_STEPS = 0.6

# The codes that are not one step wide. The sawtooth follows from them, since the whole must span the range.
WIDTHS = {
    "rp2040": dict.fromkeys(range(511, CODES, 1024), 9.0)
    | dict.fromkeys([*range(510, CODES, 1024), *range(512, CODES, 1024)], 1.75)
    | {2046: 0.5, 2047: 0, 2048: 0.3},
    "rp2350": dict.fromkeys(range(255, CODES, 512), 2.0)
    | {1534: 0.5, 1535: 0, 1536: 0.3, 2047: 0.1, 2558: 0.5, 2559: 0, 2560: 0.3, 3583: 0.5},
}


@dataclass(frozen=True)
class Adc:
    kind: str = "ideal"
    gain: float = 1.0
    offset_steps: float = 0.0

    @property
    def noise_steps(self) -> float:
        return NOISE_STEPS if self.kind in WIDTHS else 0.0


@cache
def code_table(kind: str) -> NDArray[np.int32]:
    """The code for each fraction of a step, from -0.5 steps up. Its best straight line is the ideal one."""
    codes, widths = np.arange(CODES), np.ones(CODES)
    for code, width in WIDTHS.get(kind, {}).items():
        widths[code] = width
    summed = np.cumsum(widths)
    tops = np.polyval(np.polyfit(summed - widths / 2, codes, 1), summed)
    inputs = (np.arange(CODES * FRACTIONS) + 0.5) / FRACTIONS - 0.5
    return np.searchsorted(tops[:-1], inputs).astype(np.int32)


@kernel
def convert(p: State, steps: float) -> int:
    steps = steps * p.adc_gain + p.adc_offset_steps
    if not steps > 0:
        steps = 0.0
    if steps > CODES - 1:
        steps = CODES - 1.0
    return round(steps) if p.adc_is_ideal else p.codes[int((steps + 0.5) * FRACTIONS)]
