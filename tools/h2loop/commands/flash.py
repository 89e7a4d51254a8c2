"""flash."""

import time
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from mpremote.transport import TransportError

from h2loop.client import Board, Status
from h2loop.commands.inputs import calibration_for
from h2loop.commands.operate import status_rows
from h2loop.console import aligned, progress, say, warn
from h2loop.errors import BoardError, InputError
from h2loop.files.bench import Bench, read_bench
from h2loop.image.boards import bench_memory
from h2loop.image.loop import image_of
from h2loop.install import identify, install, reset, take_over
from h2loop.stability.advice import review
from h2loop.transport.ports import connect, find_port, open_transport

GLANCE_S = 1.0
REPL_WAIT_S = 10.0
REBOOT_S = 30.0


def _settings(path: Path, calibration_file: Path | None) -> tuple[Bench, bytes]:
    bench = read_bench(path)
    calibration = calibration_for(bench, path, calibration_file)
    image = image_of(bench_memory(bench, calibration, path))
    if not (opinion := review(bench, path)).stable:
        warn(f"{path}: this tuning is unstable on the plant that the file describes.\n{opinion.text}")
    if calibration and "emulated plant" in calibration.measured_on:
        warn(f"the calibration is of {calibration.measured_on}; on a real stack it would correct the wrong way")
    return bench, image


def _refuse_if_running(device: str) -> None:
    state = "unknown"
    with suppress(BoardError), connect(device, greeting_s=GLANCE_S) as session:
        state = Board(session).status().state
    if state == "running":
        raise BoardError(f"{device}: the power stage is running; run `h2loop stop` first")


def _write(device: str, bench: Bench | None, settings: bytes | None, args: Namespace) -> None:
    with open_transport(device, REPL_WAIT_S) as transport:
        take_over(transport)
        try:
            board = identify(transport)
            if bench and bench.board.type != board.type:
                raise InputError(f'{args.config}: board.type = "{bench.board.type}", but {device} is a {board.machine}')
            with progress("Copying", 1) as advance:
                kept = install(transport, board, settings, args.replace_main, advance)
        except (InputError, BoardError):
            reset(transport)  # back to whatever it ran before
            raise
        reset(transport)
    say(aligned([("Flashed", str(board)), *([("Your main.py", f"is now {kept}")] if kept else [])]))
    if board.type is None:
        warn("there is no driver for this board: it can run `h2loop hil`, but no bench")


def _await_reboot(port: str) -> Status:
    """Its USB port goes away and comes back."""
    give_up_s = time.monotonic() + REBOOT_S
    while True:
        time.sleep(0.5)
        try:
            with connect(port) as session:
                board = Board(session)
                say(aligned(status_rows(board)))
                return board.status()
        except BoardError as error:
            if time.monotonic() > give_up_s:
                raise BoardError(f"the board did not come back after its reset ({error})") from None


def flash_command(args: Namespace) -> None:
    if args.calibration and not args.config:
        raise InputError("--calibration needs --config: the board stores them together")
    bench, settings = _settings(args.config, args.calibration) if args.config else (None, None)
    device = find_port(args.port)
    _refuse_if_running(device)
    try:
        _write(device, bench, settings, args)
    except (TransportError, OSError) as error:
        cause = str(getattr(error, "error_output", error)).strip().splitlines()[-1:]
        raise BoardError(f"{device}: {''.join(cause)}; check that it runs MicroPython, and flash again") from None
    except KeyboardInterrupt as error:
        error.add_note("Run `h2loop flash` again to finish")
        raise
    if not _await_reboot(args.port).is_configured and bench:
        raise BoardError(f"{device}: the board did not take the settings of {args.config}; check board.pwm_hz")
