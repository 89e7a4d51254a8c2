"""show."""

from argparse import Namespace
from dataclasses import asdict
from itertools import groupby
from textwrap import wrap
from typing import Any

from h2board.memory import BoardMemory
from h2loop.causes import describe
from h2loop.client.connection import connect
from h2loop.commands.inputs import calibration_for
from h2loop.console import aligned, say
from h2loop.errors import CheckFailed, InputError
from h2loop.facts import report
from h2loop.files.atomic import write_file
from h2loop.files.bench import read_bench
from h2loop.holdings import Difference, Value, calibration_of, copy_of, differences, settings_of
from h2loop.image.boards import bench_memory
from h2loop.image.loop import image_of
from h2loop.install import firmware_build

FIRST_RELEASE = "0.1.0"  # whose firmware does not tell


def _spelled(value: Value, digits: int = 4) -> str:
    if isinstance(value, float):
        return f"{float(f'{value:.{digits}g}'):g}"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _settings_rows(settings: dict[str, Value]) -> list[tuple[str, str]]:
    rows = []
    for table, keys in groupby(settings, lambda key: key.split(".")[0]):
        pairs = [f"{key.split('.')[1]}={_spelled(settings[key])}" for key in keys if settings[key] is not None]
        rows += [("" if at else f"[{table}]", line) for at, line in enumerate(wrap("  ".join(pairs), 100))]
    return rows


def _calibration_text(calibration: dict[str, Any] | None) -> str:
    if calibration is None:
        return "none"
    currents, supplies = calibration["current_range_a"], calibration["supply_range_v"]
    covers = f"{currents[0]:g} to {currents[1]:g} A, at {supplies[0]:.1f} to {supplies[1]:.1f} V"
    return f"{covers}, threshold {calibration['threshold_a']:.2f} A"


def _expected(args: Namespace) -> tuple[BoardMemory, BoardMemory | None]:
    """What the bench file makes without a calibration, and with its own."""
    bench = read_bench(args.config)
    calibration = calibration_for(bench, args.config, args.calibration)
    calibrated = bench_memory(bench, calibration, args.config) if calibration else None
    plain = bench.with_controller(detector="auto") if bench.controller.detector == "learned" else bench
    return bench_memory(plain, None, args.config), calibrated


def _difference_text(one: Difference) -> str:
    digits = 4 if _spelled(one.board) != _spelled(one.file) else 6
    return f"{one.key}: {_spelled(one.board, digits)} on the board, {_spelled(one.file, digits)} in the file"


def _compare(held: BoardMemory, plain: BoardMemory, calibrated: BoardMemory | None, name: str) -> None:
    found = differences(held, plain, calibrated)
    rows = [("Differs", _difference_text(one)) for one in found]
    is_unchecked = calibrated is None and calibration_of(held) is not None
    unchecked = "; give --calibration to compare the board's calibration too" * is_unchecked
    say(aligned(rows or [("Matches", f"{name}{unchecked}")]))
    report(matches=not found, calibration_compared=not is_unchecked, differences=[asdict(one) for one in found])
    if found:
        raise CheckFailed(f"the board does not match {name}")


def show_command(args: Namespace) -> None:
    if args.calibration and not args.config:
        raise InputError("--calibration needs --config: the board stores them together")
    expected = _expected(args) if args.config else None
    with connect(args.port) as bench:
        board, link = bench.board, bench.board.session
        (build, stored_q15), status = board.version(), board.status()
        held = BoardMemory(board.memory) if status.is_configured else None
    is_current = build == firmware_build()
    build = FIRST_RELEASE if build is None else build or "unknown"
    advice = "as this h2loop flashes it" if is_current else f"`h2loop flash` would put on {firmware_build()}"
    say(aligned([("Firmware", f"{build}, protocol {link.version}; {advice}")]))
    report(firmware={"version": build, "protocol": link.version, "platform": link.platform, "is_current": is_current})
    if held is None:
        say(aligned([("Settings", describe(status.cause))]))
        report(settings=None, calibration=None)
        if args.config or args.out:
            raise CheckFailed(f"{link.name}: the board has no usable settings")
        return
    if stored_q15 is not None:  # `set` changes the one that it runs on
        held.stage.target_q15 = stored_q15
    say(aligned([*_settings_rows(settings_of(held)), ("Calibration", _calibration_text(calibration_of(held)))]))
    report(settings=settings_of(held), calibration=calibration_of(held))
    if args.out:
        write_file(args.out, copy_of(image_of(held), link.name))
        say(aligned([("Saved", str(args.out))]))
        report(saved=[args.out])
    if expected:
        _compare(held, *expected, str(args.config))
