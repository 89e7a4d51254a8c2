"""Writes trace.csv, and the logs of a bench, a block at a time."""

from typing import TextIO

from h2loop.causes import name_of
from h2loop.records import PHASES, WATCHES, Columns, state_name

# In the order of the file. Six decimals tell every duty from the next, so a trace loses no bit.
FORMATS = {
    "time_s": "%.6f",
    "setpoint_a": "%.4f",
    "current_a": "%.4f",
    "measured_a": "%.4f",
    "supply_v": "%.3f",
    "duty": "%.6f",
    "beta": "%.5f",
    "residual_a": "%.4f",
    "threshold_a": "%.4f",
    "fault_estimate_a": "%.4f",
    "fault_detected": "%d",
    "reference_a": "%.4f",
    "fault_a": "%.4f",
}
WORDS = ("state", "phase", "detector", "cause")


def _words(code: int) -> str:
    phase, watch, cause = code & 7, code >> 3 & 3, code >> 8
    return f"{state_name(phase, cause)},{PHASES[phase]},{WATCHES[watch]},{name_of(cause)}"


class TraceWriter:
    """Has the first block's columns: a bench knows neither the true current nor the fault, and a replay no state."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._names: list[str] = []

    def add(self, block: Columns) -> None:
        if not self._names:
            self._names = [name for name in FORMATS if name in block]
            self._file.write(",".join([*self._names, *(WORDS if "phase" in block else ["detector"])]) + "\n")
        if "phase" in block:
            codes = (block["phase"] | block["watch"] << 3 | block["cause"].astype(int) << 8).tolist()
            words = {code: _words(code) for code in set(codes)}
        else:
            codes, words = block["watch"].tolist(), WATCHES
        row = ",".join(FORMATS[name] for name in self._names) + ",%s\n"
        columns = [block[name].tolist() for name in self._names]
        self._file.write("".join(map(row.__mod__, zip(*columns, map(words.get, codes), strict=True))))
