"""flash."""

import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from mpremote.transport import TransportError

from h2loop.causes import NAMES, describe
from h2loop.client import Board
from h2loop.client.board import IS_OFF, MAY_BE_RUNNING
from h2loop.client.connection import Connection, connect
from h2loop.commands.inputs import calibration_for
from h2loop.commands.operate import tell_status
from h2loop.console import aligned, progress, say, warn
from h2loop.errors import BoardError, InputError
from h2loop.facts import report
from h2loop.files.atomic import free_name, write_file
from h2loop.files.bench import read_bench
from h2loop.holdings import board_type, copy_of, has_calibration, is_same_image, read_copy, starts_itself
from h2loop.identity import identify
from h2loop.image.boards import bench_memory
from h2loop.image.loop import image_of, memory_of
from h2loop.install import firmware_build, install, reset, stored_settings, take_over
from h2loop.stability.advice import review
from h2loop.transport import ports
from h2loop.transport.emulator_line import tell_emulator

GLANCE_S = 1.0
REPL_WAIT_S = 10.0
REBOOT_S = 30.0
COPY_NAME = "board-settings.json"

Result = TypeVar("Result")


def _settings(args: Namespace) -> bytes | None:
    if args.calibration and not args.config:
        raise InputError("--calibration needs --config: the board stores them together")
    if args.restore and args.config:
        raise InputError("give --config or --restore, not both")
    if not args.config:
        return read_copy(args.restore) if args.restore else None
    bench, path = read_bench(args.config), args.config
    calibration = calibration_for(bench, path, args.calibration)
    image = image_of(bench_memory(bench, calibration, path))
    if not (opinion := review(bench, path)).stable:
        warn(f"{path}: this tuning is unstable on the plant that the file describes.\n{opinion.text}")
    if calibration and "emulated plant" in calibration.measured_on:
        warn(f"the calibration is of {calibration.measured_on}; on a real stack it would correct the wrong way")
    return image


def _refuse_if_running(device: str) -> None:
    state = "unknown"
    with suppress(BoardError), ports.connect(device, greeting_s=GLANCE_S) as session:
        state = Board(session).status().state
    if state == "running":
        raise BoardError(f"{device}: the power stage is running; run `h2loop stop` first")


def _keep(held: bytes, settings: bytes, device: str) -> None:
    """Saves what the board is about to lose."""
    try:
        write_file(path := free_name(Path(COPY_NAME)), copy_of(held, device))
    except (InputError, OSError):
        write_file(path := free_name(Path.home() / COPY_NAME), copy_of(held, device))
    say(aligned([("Kept", f"the board's earlier settings in {path}")]))
    is_dropped = has_calibration(held) and not has_calibration(settings)
    report(kept=[path], calibration_dropped=is_dropped)
    if is_dropped:
        warn(
            "the board had a calibration, and these settings have none. Flash again with --calibration, "
            f"or put both back with `h2loop flash --restore {path}`"
        )


def _write(device: str, settings: bytes | None, args: Namespace, before_reset: Callable[[bytes | None], None]) -> None:
    """`before_reset` is given the settings with which the board is about to boot."""
    with ports.hold_for_flashing(device, REPL_WAIT_S, take_over) as transport:
        try:
            board = identify(transport)
            if settings and (wanted := board_type(memory_of(settings))) != board.type:
                source = args.config or args.restore
                raise InputError(f'{source}: board.type = "{wanted}", but {device} is a {board.machine}')
            held = stored_settings(transport)
            if settings and held and not is_same_image(held, settings):
                _keep(held, settings, device)
            with progress("Copying", 1) as advance:
                kept = install(transport, board, settings, args.replace_main, advance)
        except (InputError, BoardError):
            reset(transport)  # back to whatever it ran before
            raise
        emulator = tell_emulator(device, args.config) if settings else ""
        before_reset(settings or held)
        reset(transport)
    say(aligned([("Flashed", str(board)), *([("Your main.py", f"is now {kept}")] if kept else [])]))
    if emulator:
        say(aligned([("Emulator", emulator)]))
    report(board=str(board), firmware={"version": firmware_build()}, main_py_kept_as=kept)
    if board.type is None:
        warn("there is no driver for this board: it can run `h2loop hil`, but no bench")


def _await_reboot(port: str, then: Callable[[Connection], Result]) -> Result:
    """Its USB port goes away and comes back."""
    give_up_s = time.monotonic() + REBOOT_S
    while True:
        time.sleep(0.5)
        try:
            with connect(port) as bench:
                return then(bench)
        except BoardError as error:
            if time.monotonic() > give_up_s:
                raise BoardError(f"the board did not come back after its reset ({error})") from None


def _stop_after_reboot(interrupt: KeyboardInterrupt, port: str) -> None:
    warn("auto_start arms the stage when the board is back; waiting for that, to stop it")
    try:
        _await_reboot(port, Connection.stop)
    except (BoardError, KeyboardInterrupt):
        interrupt.add_note(MAY_BE_RUNNING)
    else:
        interrupt.add_note(IS_OFF)


def flash_command(args: Namespace) -> None:
    settings, device = _settings(args), ports.find_port(args.port)
    _refuse_if_running(device)
    boots_with: list[bytes | None] = []
    try:
        _write(device, settings, args, boots_with.append)
        status = _await_reboot(args.port, tell_status)
    except (TransportError, OSError) as error:
        cause = str(getattr(error, "error_output", error)).strip().splitlines()[-1:]
        raise BoardError(f"{device}: {''.join(cause)}; check that it runs MicroPython, and flash again") from None
    except KeyboardInterrupt as error:
        error.add_note("Run `h2loop flash` again to finish")
        if any(image and starts_itself(image) for image in boots_with):
            _stop_after_reboot(error, args.port)
        raise
    if not status.has_settings and settings:
        source = args.config or args.restore
        why = next((describe(code) for code, name in NAMES.items() if name == status.cause), status.cause)
        raise BoardError(f"{device}: the board did not take the settings of {source}; {why}")
