"""commission."""

import logging
from argparse import Namespace
from functools import partial
from pathlib import Path

from h2loop.client.connection import connect
from h2loop.commissioning.calibrate import Commissioned, accepted, commission_emulated, usual_range
from h2loop.commissioning.log import LogWriter, Plan, read_log
from h2loop.commissioning.on_bench import fit, measure, plan_for
from h2loop.console import aligned, progress, say, warn
from h2loop.errors import InputError
from h2loop.facts import report
from h2loop.files.atomic import free_number, new_log, staged, write_file
from h2loop.files.bench import read_loop
from h2loop.files.scenario import Scenario, find_file
from h2loop.files.sections import Loop, RangeSection
from h2loop.records import Columns, joined
from h2loop.report.envelope import Envelope
from h2loop.report.plot import save_plot
from h2loop.transport import ports

SHOWN = ("time_s", "measured_a", "virtual_a", "residual_a", "threshold_a", "duty", "supply_v", "watch")
LOG_SUFFIXES = (".csv", ".tsv", ".txt")

logger = logging.getLogger(__name__)


def _tell_of(log_file: Path) -> None:
    logger.info("The measurements are in %s, which `h2loop commission` can fit again", log_file)
    report(log=log_file)


def _keep(out: Path, number: int, plan: Plan, run: Columns) -> None:
    with new_log(log_file := out.with_suffix(".log.csv"), number) as file:
        LogWriter(file, plan).add(run)
    _tell_of(log_file)


def _on_bench(args: Namespace, covering: RangeSection | None, path: Path, number: int) -> Commissioned:
    log_file, blocks = args.out.with_suffix(".log.csv"), list[Columns]()
    try:
        with connect(args.port) as bench, new_log(log_file, number) as file:
            covering = covering or usual_range(bench.board.memory)
            plan = plan_for(bench.board, covering, path, args.duration)
            log, period_s = LogWriter(file, plan), plan.scales.period_s
            low_a, high_a = covering.min_current_a, covering.max_current_a
            say(f"Running the stack from {low_a:g} to {high_a:g} A for {args.duration:g} s. Ctrl-C stops it.")
            say("Meanwhile, sweep the supply slowly and several times over the range that it will have.")
            with progress("Staircase", args.duration) as advance:

                def keep(block: Columns) -> None:
                    log.add(block)
                    blocks.append({name: block[name] for name in log.columns})
                    advance(len(block["time_s"]) * period_s)

                measure(bench, plan, keep)
    finally:
        if blocks:
            _tell_of(log_file)
    return fit(plan, joined(blocks))


def _commission(args: Namespace, number: int) -> Commissioned:
    """An earlier log is kept under that number."""
    name = args.scenario or (None if args.port else "demo")
    if name and Path(name).suffix.lower() in LOG_SUFFIXES:
        if args.port:
            raise InputError(f"{name}: a log is fitted without a board; leave out --port")
        return fit(*read_log(Path(name)))
    path = find_file(name) if name else Path("the default [range]")
    loop = read_loop(path) if name else Loop()
    seed = loop.seed if isinstance(loop, Scenario) else 1
    if not args.port:
        return commission_emulated(loop, path, seed, args.duration, keep=partial(_keep, args.out, number))
    if not isinstance(loop, Scenario):
        return _on_bench(args, loop.range if name else None, path, number)
    with ports.connect(args.port) as session:
        return commission_emulated(loop, path, seed, args.duration, session, keep=partial(_keep, args.out, number))


def commission_command(args: Namespace) -> None:
    if args.out.suffix.lower() in (".png", ".toml", ".csv") or not args.out.name:
        raise InputError(f"{args.out}: a calibration is a JSON file; give a name such as stack.json")
    plot = args.out.with_suffix(".png")
    number = free_number([args.out, plot, args.out.with_suffix(".log.csv")])
    with staged(args.out.parent, args.out.name, plot.name, keep_as=number) as scratch:
        result = _commission(args, number)
        calibration, envelope = result.calibration, Envelope()
        envelope.add({name: result.trace[name] for name in SHOWN})
        title = f"Commissioning on {calibration.measured_on}\nFitted up to {result.check_from_s:g} s, checked after"
        save_plot(envelope, title, scratch / plot.name)
        if result.refusal:  # an earlier calibration keeps its own plot
            refused = args.out.with_suffix(".refused.png")
            write_file(refused, (scratch / plot.name).read_bytes())
            say(f"The run is plotted in {refused}")
            report(refusal=result.refusal, saved=[refused])
        (scratch / args.out.name).write_text(accepted(result).model_dump_json(indent=2) + "\n", "utf-8")
    currents, supplies = calibration.current_range_a, calibration.supply_range_v
    rows = [
        ("Measured on", calibration.measured_on),
        ("Covers", f"{currents[0]:g} to {currents[1]:g} A, at {supplies[0]:.1f} to {supplies[1]:.1f} V"),
        ("Its error", f"{calibration.check_rms_a:.2g} A rms on unseen data, {calibration.check_peak_a:.2g} A at most"),
        ("Catches", f"abrupt faults of {calibration.smallest_fault_a:g} A or more"),
        ("Saved", f"{args.out}, {plot}"),
    ]
    say(aligned(rows))
    if calibration.probe is None:
        warn("the run held too few gain probes, so a sensor's gain cannot be tested; a longer --duration gives more")
    report(calibration=calibration.model_dump(), saved=[args.out, plot])
