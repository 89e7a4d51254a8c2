"""Whether the reader's time and memory grow no faster than a file."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean

import openpyxl

from benchmarks.figures import Figure
from h2loop.files.profiles import supply_of
from h2loop.files.scenario import Scenario

USUAL_ROWS = 30_000  # an hour from a potentiostat, or eight from a logger
ROUNDS = 2
MOST_RATIO = 12  # ten, and the noise of a timing


def _numbers(path: Path, rows: int) -> None:
    lines = (f"{row * 0.1:.1f},{40 + row % 97 / 10:.3f},{row % 13}\n" for row in range(rows))
    path.write_text("Range,10,1\ntime/s,Supply/V,I/mA\n" + "".join(lines) + "\nSupply: at the terminals\n")


def _stamps(path: Path, rows: int) -> None:
    start = datetime(2026, 5, 1)
    lines = (f'"{start + timedelta(seconds=row)}",{row},{40 + row % 97 / 10:.3f}\n' for row in range(rows))
    path.write_text("TIMESTAMP,RECORD,PV\nTS,RN,Volts\n,,Avg\n" + "".join(lines))


def _workbook(path: Path, rows: int) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["time/s", "Supply/V"])
    for row in range(rows):
        sheet.append([row * 0.1, 40 + row % 97 / 10])
    book.save(path)


FORMS: dict[str, tuple[str, Callable[[Path, int], None]]] = {
    "numbers": ("CSV of numbers", _numbers),
    "stamps": ("CSV with stamps", _stamps),
    "workbook": ("Workbook", _workbook),
}


def _read_s(path: Path, rows: int) -> float:
    scenario = Scenario.model_validate(
        {"duration_s": 1, "setpoint": {"steps": [[0, 1]]}, "supply": {"file": path.name}}
    )
    started_s = time.process_time()
    if len(supply_of(scenario, path).values) != rows:
        raise RuntimeError(f"{path}: not every row was read")
    return time.process_time() - started_s


def _peak_bytes(path: Path, rows: int) -> int:
    tracemalloc.start()
    try:
        _read_s(path, rows)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure() -> list[Figure]:
    """The short file is read ten times for each read of the long one, so that other load weighs on both alike."""
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        short, long = (Path(folder, "short"), USUAL_ROWS), (Path(folder, "long"), 10 * USUAL_ROWS)
        for key, (label, write) in FORMS.items():
            write(*short)
            write(*long)
            rounds = [(fmean(_read_s(*short) for _ in range(10)), _read_s(*long)) for _ in range(ROUNDS)]
            short_s, long_s = map(min, zip(*rounds, strict=True))
            growth = _peak_bytes(*long) / _peak_bytes(*short)
            figures += [
                Figure(f"read_{key}_time_ratio", f"{label}: time", long_s / short_s, most=MOST_RATIO),
                Figure(f"read_{key}_memory_ratio", "... peak memory", growth, most=10),
                Figure(f"read_{key}_rows_per_s", "... rows a second", 10 * USUAL_ROWS / long_s),
            ]
    return figures
