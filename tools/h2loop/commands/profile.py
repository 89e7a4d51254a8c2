"""profile."""

from argparse import Namespace
from contextlib import closing
from pathlib import Path

import numpy as np

from h2loop.client.connection import connect
from h2loop.client.player import Player
from h2loop.commands.flags import advising_flags
from h2loop.commands.monitor import log_path, logging_to
from h2loop.console import aligned, say, warn
from h2loop.errors import InputError
from h2loop.facts import report
from h2loop.files.profiles import setpoint_of
from h2loop.files.scenario import Scenario, SetpointSection, built_in, find_file, read_scenario
from h2loop.files.sections import LimitsSection
from h2loop.files.validate import validate
from plant_emulator.profile import Profile

TABLE_KEYS = ("column", "time_column", "scale", "offset_a", "decimal", "day_first", "max_gap_s")
NO_LIMITS = LimitsSection.model_construct(max_setpoint_a=1e4)  # the board's own are checked later


def _read(args: Namespace) -> tuple[Profile, float | None]:
    """The setpoints, and the duration if their source gives one."""
    keys = {key: getattr(args, key) for key in TABLE_KEYS if getattr(args, key) is not None}
    is_scenario = args.file and (Path(args.file).suffix.lower() == ".toml" or args.file in built_in())
    if keys and (is_scenario or args.steps):
        raise InputError(f"--{next(iter(keys)).replace('_', '-')} only goes with a table, such as a CSV file")
    if is_scenario:
        scenario = read_scenario(path := find_file(args.file))
        if scenario.fault:
            warn(f"{path}: only its setpoint is played; its faults are for the emulator")
        return setpoint_of(scenario, path), scenario.duration_s
    if "day_first" in keys:
        keys["day_first"] = keys["day_first"] == "true"
    path = Path("--steps" if args.steps else "profile")
    source = validate(SetpointSection, {"steps": args.steps} if args.steps else {"file": args.file, **keys}, path)
    with advising_flags():
        profile = setpoint_of(Scenario(duration_s=1, setpoint=source).model_copy(update={"limits": NO_LIMITS}), path)
    times_s = np.unique(profile.times_s)
    return profile, float(2 * times_s[-1] - times_s[-2]) if len(times_s) > 1 else None


def profile_command(args: Namespace) -> None:
    profile, duration_s = _read(args)
    duration_s, path = args.duration or duration_s, log_path(args)
    if duration_s is None:
        raise InputError("a profile of one step needs --duration")
    with connect(args.port) as bench, bench.steering():
        scales = bench.board.scales
        too_high = (profile.values > scales.max_setpoint_a + scales.step_a) & (profile.times_s < duration_s)
        for at in np.flatnonzero(too_high)[:1]:
            raise InputError(
                f"{args.file or '--steps'}: {profile.values[at]:g} A at {profile.times_s[at]:g} s: "
                f"the board takes up to {scales.max_setpoint_a:.4g} (limits.max_setpoint_a)"
            )
        bench.warn_above_rating(profile.values[profile.times_s < duration_s].max())
        player = Player(bench, profile)
        with logging_to(path, bench, args) as log:
            say(f"Playing {duration_s:g} s on the real stack, and logging to {path}. Ctrl-C stops it.")
            with closing(bench.blocks(duration_s, args.every, start=True, steer=player.steer)) as blocks:
                for block in blocks:
                    log(block)
    say(aligned([("Played", f"{duration_s:g} s; the stage is off"), ("Saved", str(path))]))
    report(duration_s=duration_s)
