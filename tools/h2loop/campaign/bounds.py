"""The table for drawn benches. Their ratings differ, so its currents are percentages of the rated one."""

from collections.abc import Callable

from h2loop.campaign.runner import Results
from h2loop.campaign.scoreboard import HEALTHY_COUNTS, REFUSED, Line, worst, worst_of
from h2loop.campaign.scoring import Faulty

# Readings that no longer answer the current, or barely do.
UNANSWERING = (
    "dead",
    "floating",
    "stuck",
    "stuck with noise",
    "stuck low",
    "stuck high",
    "stuck now and then",
    "clip",
    "flatten",
)
TOLERATED = ("changed choke", "hum")
GLITCHES = ("glitch", "supply glitch", "stack glitch")
LOW_SHARE = 0.05  # of the rating; a current that ends lower than this needs a verdict

Chosen = Callable[[Faulty], bool]


def _count(chosen: Chosen) -> Callable[[Results], float]:
    return lambda results: sum(map(chosen, results.faulty))


def _percent(chosen: Chosen, amperes: Callable[[Faulty], float | None]) -> Callable[[Results], float | None]:
    return worst_of(chosen, lambda run: None if (value := amperes(run)) is None else 100 * value / run.rating_a)


def _among(kinds: tuple[str, ...]) -> Chosen:
    return lambda run: run.struck and run.kind in kinds


def _has_sound_sensors(run: Faulty) -> bool:
    return run.struck and set(run.parts) <= {"stack", "converter"}


def _is_of_a_voltage(run: Faulty) -> bool:
    return run.struck and run.part in ("supply_sensor", "stack_sensor")


def _is_otherwise_wrong(run: Faulty) -> bool:
    is_misread = bool({"current_sensor", "adc"} & set(run.parts))
    return run.struck and is_misread and run.kind not in UNANSWERING + TOLERATED + GLITCHES


def _settled_over_a(run: Faulty) -> float | None:
    return None if run.final_error_a is None else max(run.final_error_a, 0)


def _is_silently_low(run: Faulty) -> bool:
    return _among(UNANSWERING)(run) and run.named == "none" and (run.final_error_a or 0) < -LOW_SHARE * run.rating_a


def _healthy_percent(results: Results) -> float | None:
    return worst(100 * run.settled_over_a / run.rating_a for run in results.healthy)


LINES = [
    REFUSED,
    *HEALTHY_COUNTS,
    Line(
        "... hours of those on the switched model",
        lambda r: sum(h.duration_s * h.switched for h in r.healthy) / 3600,
        "{:.2f}",
    ),
    Line("... settled over the setpoint, worst, %", _healthy_percent, "{:.1f}", 1.5),
    Line("Runs with a fault", _count(lambda run: True)),
    Line("... that tripped before it struck, and count no further", _count(lambda run: not run.struck), most=0),
    Line("... that ended on a sound sensor", _count(lambda run: run.struck and run.ends_on_a_sound_sensor), most=0),
    Line("Sound sensors; a fault of the stack or the converter: runs", _count(_has_sound_sensors)),
    Line("... settled over the setpoint, worst, %", _percent(_has_sound_sensors, _settled_over_a), "{:.1f}", 1.5),
    Line("The current's reading sticks, dies, clips or flattens: runs", _count(_among(UNANSWERING))),
    Line("... peak over the setpoint, worst, %", _percent(_among(UNANSWERING), lambda run: run.over_a), "{:.1f}", 20),
    Line(
        "... with no verdict or trip within 0.1 s of an error of 5 %",
        _count(lambda run: _among(UNANSWERING)(run) and run.unnamed_s > 0.1),
        most=0,
    ),
    Line("... left 5 % low with no verdict", _count(_is_silently_low), most=0),
    Line(
        "... reversed past `reverse_current_a`", _count(lambda run: _among(UNANSWERING)(run) and run.reversed), most=0
    ),
    Line("The current's reading is wrong in another way: runs", _count(_is_otherwise_wrong)),
    Line("... peak over the setpoint, worst, %", _percent(_is_otherwise_wrong, lambda run: run.over_a), "{:.1f}"),
    Line("A voltage's reading fails: runs", _count(_is_of_a_voltage)),
    Line("... peak over the setpoint, worst, %", _percent(_is_of_a_voltage, lambda run: run.over_a), "{:.1f}"),
    Line("... peak over the twins', worst, A", worst_of(_is_of_a_voltage, lambda r: max(r.excess_a, 0)), "{:.2f}", 0.5),
    Line("One sample is wrong: runs", _count(_among(GLITCHES))),
    Line(
        "... moved, worst, % of the setpoint", worst_of(_among(GLITCHES), lambda r: 100 * r.moved_share), "{:.1f}", 10
    ),
    Line("... until a self-test", worst_of(_among(GLITCHES), lambda r: 100 * r.untested_moved_share), "{:.1f}"),
    Line("... that it tripped", _count(lambda run: _among(GLITCHES)(run) and run.tripped_at_once), most=0),
    Line("The choke is within 8 %, or there is hum: runs", _count(_among(TOLERATED))),
    Line("... final error, worst, %", _percent(_among(TOLERATED), lambda run: run.final_error_a), "{:.1f}", 1.5),
    Line(
        "... with a verdict or a trip",
        _count(lambda run: _among(TOLERATED)(run) and (bool(run.verdicts) or run.trip != "none")),
        most=0,
    ),
]
