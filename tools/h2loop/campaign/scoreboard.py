"""The campaign's table, and whether the learned detector met each target."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from h2loop.campaign.runner import DETECTORS, Outcome
from h2loop.console import markdown_table

ABRUPT = ("small bias", "bias", "gain", "dead")


@dataclass(frozen=True)
class Line:
    label: str
    measure: Callable[[list[Outcome]], float]
    form: str = "{:.0f}"
    most: float | None = None  # the target


def _healthy(outcomes: list[Outcome]) -> list[Outcome]:
    return [o for o in outcomes if o.kind == "healthy"]


def _abrupt(outcomes: list[Outcome], least_a: float) -> list[Outcome]:
    return [o for o in outcomes if o.kind in ABRUPT and abs(o.fault_a) >= least_a - 1e-6]


def _sensor_faults(outcomes: list[Outcome]) -> list[Outcome]:
    return [o for o in outcomes if o.kind not in ("healthy", "short")]


def _worst_rms_a(outcomes: list[Outcome], family: str) -> float:
    return max((o.error.rms or 0 for o in _sensor_faults(outcomes) if o.family == family), default=0)


def _worst_delay_ms(outcomes: list[Outcome]) -> float:
    return 1e3 * max((o.delay_s for o in _abrupt(outcomes, 2)), default=0)


def _worst_short_ms(outcomes: list[Outcome]) -> float:
    return 1e3 * max((o.trip_delay_s for o in outcomes if o.kind == "short" and o.trip != "none"), default=0)


LINES = [
    Line("Healthy hours run before any trip", lambda runs: sum(o.duration_s for o in _healthy(runs)) / 3600, "{:.2f}"),
    Line("False alarms", lambda runs: sum(o.false_alarms for o in runs), most=0),
    Line("Healthy runs that tripped", lambda runs: sum(o.trip != "none" for o in _healthy(runs)), most=0),
    Line("Abrupt faults of 1 A or more (paper's plant: 0.75 A)", lambda runs: len(_abrupt(runs, 0.75))),
    Line("... missed", lambda runs: sum(not o.detected for o in _abrupt(runs, 0.75)), most=0),
    Line("... slowest detection at 2 A or more, ms", _worst_delay_ms, most=20),
    Line("Stuck and drifting sensors", lambda runs: sum(o.kind in ("stuck", "drift") for o in runs)),
    Line("... missed", lambda runs: sum(o.kind in ("stuck", "drift") and not o.detected for o in runs), most=0),
    Line(
        "Sensor faults that ended in a trip", lambda runs: sum(o.trip != "none" for o in _sensor_faults(runs)), most=0
    ),
    Line(
        "True-current error, worst run, paper's plant, A rms", lambda runs: _worst_rms_a(runs, "paper"), "{:.3f}", 0.15
    ),
    Line("True-current error, worst run, stack, A rms", lambda runs: _worst_rms_a(runs, "stack"), "{:.3f}", 0.3),
    Line(
        "Dead sensor: most current over the setpoint, A",
        lambda runs: max((o.overshoot_a for o in runs if o.kind == "dead"), default=0),
        "{:.2f}",
        2,
    ),
    Line("Shorted stacks", lambda runs: sum(o.kind == "short" for o in runs)),
    Line("... that did not trip", lambda runs: sum(o.kind == "short" and o.trip == "none" for o in runs), most=0),
    Line("... slowest trip, ms", _worst_short_ms),
]


def scoreboard(outcomes: list[Outcome]) -> tuple[str, bool]:
    """The table, and whether every target was met."""
    rows, met = [], True
    for line in LINES:
        figures = [line.measure([o for o in outcomes if o.detector == detector]) for detector in DETECTORS]
        verdict = ""
        if line.most is not None:
            met &= figures[-1] <= line.most
            verdict = f"{line.most:g}: {'met' if figures[-1] <= line.most else 'MISSED'}"
        rows.append([line.label, *("never" if f == inf else line.form.format(f) for f in figures), verdict])
    return markdown_table(["", *DETECTORS.values(), "target, at most"], rows), met
