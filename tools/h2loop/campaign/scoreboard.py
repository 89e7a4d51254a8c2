"""The campaign's table, and whether the detectors met their targets."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

from h2loop.campaign.runner import Results
from h2loop.campaign.scoring import Faulty
from h2loop.console import markdown_table

PARTS = {
    "current_sensor": "Current sensor",
    "supply_sensor": "Supply sensor",
    "stack_sensor": "Stack's sensor",
    "stack": "Stack",
}
ABRUPT = ("small bias", "bias", "gain", "dead")
GUARDS = ("guarded", "learned")
LEARNED = ("learned",)


@dataclass(frozen=True)
class Line:
    label: str
    measure: Callable[[Results], float | None]  # None where there is nothing to measure
    form: str = "{:.0f}"
    most: float | None = None  # the target
    held_for: tuple[str, ...] = GUARDS


def _worst(values: Iterable[float | None]) -> float | None:
    return max((abs(value) for value in values if value is not None), default=None)


def _abrupt_ms(results: Results) -> float | None:
    # At power-up there is no jump to see.
    return _worst(1e3 * run.delay_s for run in results.faulty if run.kind in ABRUPT and run.moment != "power-up")


def _part_lines(part: str) -> list[Line]:
    def count(holds: Callable[[Faulty], bool]) -> Callable[[Results], float]:
        return lambda results: sum(holds(run) for run in results.faulty if run.part == part)

    def worst(value: Callable[[Faulty], float | None]) -> Callable[[Results], float | None]:
        return lambda results: _worst(value(run) for run in results.faulty if run.part == part)

    is_current = part == "current_sensor"  # which only a calibration can be sure to put right
    return [
        Line(f"{PARTS[part]}: runs with a fault", count(lambda run: True)),
        Line("... peak current over the twin's, worst, A", worst(lambda run: max(run.excess_a, 0)), "{:.2f}", 0.5),
        Line(
            "... final error, worst, A",
            worst(lambda run: run.final_error_a),
            "{:.2f}",
            0.3,
            LEARNED if is_current else GUARDS,
        ),
        Line("... that tripped", count(lambda run: run.trip != "none")),
        Line("... that ended with this part named", count(lambda run: run.named == part)),
        Line("... that blamed a sound sensor", count(lambda run: run.blames_a_sound_sensor), most=0),
        *([Line("... slowest to see a jump of 1 A or more, ms", _abrupt_ms, most=5, held_for=LEARNED)] * is_current),
    ]


REFUSED = Line(
    "Plants whose commissioning was refused", lambda results: len(results.refusals), most=0, held_for=LEARNED
)
HEALTHY_LINES = [
    Line("Healthy hours, up to any trip", lambda results: sum(r.duration_s for r in results.healthy) / 3600, "{:.2f}"),
    Line("... false alarms", lambda results: sum(run.false_alarms for run in results.healthy), most=0),
    Line("... runs that tripped", lambda results: sum(run.trip != "none" for run in results.healthy), most=0),
    Line("... error, worst run, A rms", lambda results: _worst(run.rms_error_a for run in results.healthy), "{:.2f}"),
]


def scoreboard(results: dict[str, Results]) -> tuple[str, bool]:
    """The table with any refusals under it, and whether every target was met."""
    failed = {run.part for one in results.values() for run in one.faulty}
    rows, all_met = [], True
    for line in [REFUSED, *HEALTHY_LINES, *(line for part in PARTS if part in failed for line in _part_lines(part))]:
        figures = {
            name: line.measure(one) if one.has_runs or line is REFUSED else None for name, one in results.items()
        }
        held = [figure for detector, figure in figures.items() if detector in line.held_for and figure is not None]
        verdict = ""
        if line.most is not None and held:
            met = max(held) <= line.most + 1e-9
            all_met &= met
            verdict = f"{line.most:g}{' (learned)' * (line.held_for == LEARNED)}: {'met' if met else 'MISSED'}"
        cells = ["" if f is None else "never" if f == inf else line.form.format(f) for f in figures.values()]
        rows.append([line.label, *cells, verdict])
    table = markdown_table(["Detector", *results, "target, at most"], rows)
    refusals = "\n".join(f"- {refusal}" for one in results.values() for refusal in one.refusals)
    return f"{table}\n\nNot run with the learned detector:\n\n{refusals}" if refusals else table, all_met
