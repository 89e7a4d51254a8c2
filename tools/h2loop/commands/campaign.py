"""campaign."""

from argparse import Namespace

from h2loop.campaign.runner import Plan, run_campaign
from h2loop.campaign.scoreboard import scoreboard
from h2loop.console import progress, say
from h2loop.errors import CheckFailed
from h2loop.simulation.compiler import best_engine


def campaign_command(args: Namespace) -> None:
    detectors = tuple(dict.fromkeys(args.detectors))
    plan = Plan(args.seed, args.plants, args.hours * 3600, args.faults, args.curve, args.sensors, detectors)
    best_engine()  # compiles once for every process, and before the bar takes the terminal
    with progress("Campaign", 1) as advance:
        table, met = scoreboard(run_campaign(plan, advance))
    say(f"Seed {args.seed}, {args.sensors} sensors, the file of `h2loop init` against emulated plants\n\n{table}")
    if not met:
        raise CheckFailed("a detector missed a target")
