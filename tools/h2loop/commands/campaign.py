"""campaign."""

from argparse import Namespace

from h2loop.campaign.runner import Plan, jobs_of, run_campaign
from h2loop.campaign.scoreboard import scoreboard
from h2loop.console import progress, say
from h2loop.errors import CheckFailed


def campaign_command(args: Namespace) -> None:
    jobs = jobs_of(Plan(args.seed, args.plants, args.hours * 3600, args.faults, args.curve))
    with progress("Campaign", len(jobs)) as advance:
        table, met = scoreboard(run_campaign(jobs, advance))
    say(f"Seed {args.seed}, simulated on CPython against emulated plants\n\n{table}")
    if not met:
        raise CheckFailed("the learned detector missed a target")
