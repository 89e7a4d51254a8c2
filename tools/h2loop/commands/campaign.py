"""campaign."""

from argparse import Namespace

from h2loop.campaign.runner import Plan, Results, run_campaign
from h2loop.campaign.scoreboard import scoreboard
from h2loop.console import progress, say
from h2loop.errors import CheckFailed
from h2loop.facts import report
from h2loop.simulation.compiler import best_engine

HEALTHY_KEYS = ("duration_s", "false_alarms", "trip", "rms_error_a")
FAULTY_KEYS = ("kind", "moment", "part", "named", "delay_s", "trip", "excess_a", "final_error_a")


def _runs(results: Results) -> dict[str, object]:
    return {
        "healthy": [{key: getattr(run, key) for key in HEALTHY_KEYS} for run in results.healthy],
        "faulty": [{key: getattr(run, key) for key in FAULTY_KEYS} for run in results.faulty],
        "refusals": results.refusals,
    }


def campaign_command(args: Namespace) -> None:
    detectors = tuple(dict.fromkeys(args.detectors))
    plan = Plan(args.seed, args.plants, args.hours * 3600, args.faults, args.curve, args.sensors, detectors)
    best_engine()  # compiles once for every process, and before the bar takes the terminal
    with progress("Campaign", 1) as advance:
        table, met = scoreboard(results := run_campaign(plan, advance))
    say(f"Seed {args.seed}, {args.sensors} sensors, the file of `h2loop init` against emulated plants\n\n{table}")
    report(seed=args.seed, met=met, scoreboard=table, detectors={name: _runs(one) for name, one in results.items()})
    if not met:
        raise CheckFailed("a detector missed a target")
