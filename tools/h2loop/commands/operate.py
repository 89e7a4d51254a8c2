"""start, stop, set, status and clear."""

import io
from argparse import Namespace

from controller.settings import DETECTORS
from h2board.causes import HOST_GONE
from h2board.stage import OFF, PAUSED
from h2board.timing import WRAP
from h2loop.causes import describe
from h2loop.client import Board
from h2loop.console import aligned, say, warn
from h2loop.errors import BoardError
from h2loop.files.atomic import write_file
from h2loop.image.loop import Scales
from h2loop.records import PHASES, WATCHES, decode_records
from h2loop.report.trace import TraceWriter
from h2loop.transport.ports import connect
from plant_emulator.hydrogen import NORMAL_LITRES_PER_MOL

SOFT_START_S = 0.6  # long enough to report where it led


def _flow_per_a(scales: Scales) -> float:
    """Normal millilitres a minute."""
    return scales.hydrogen_mol_per_c * NORMAL_LITRES_PER_MOL * 60000


def apply_setpoint(board: Board, args: Namespace) -> None:
    if args.flow is not None:
        board.set_current(args.flow / _flow_per_a(board.scales))
    elif args.current is not None:
        board.set_current(args.current)


def status_rows(board: Board) -> list[tuple[str, str]]:
    status = board.status()
    if not status.is_configured:
        return [("State", f"idle, {describe(status.cause)}")]
    scales, state = board.scales, status.state
    now = {name: values[0] for name, values in decode_records(status.record, scales).items()}
    setpoint_a = status.target_q15 * scales.step_a
    if state != "idle":
        state += f", {describe(status.cause) if status.cause else PHASES[status.phase]}"
    if status.phase == PAUSED:
        state += " until there is a setpoint" if not setpoint_a else " until the supply is above resume_supply_v"
    fault = f"; SENSOR FAULT of {now['fault_estimate_a']:+.2f} A" if now["fault_detected"] else ""
    return [
        ("State", state),
        ("Setpoint", f"{setpoint_a:.2f} A, {setpoint_a * _flow_per_a(scales):.1f} Nml/min of hydrogen"),
        ("Readings", f"{now['measured_a']:.2f} A, {now['supply_v']:.1f} V, at duty {now['duty']:.4f}"),
        ("Detector", f"{DETECTORS[scales.detector]}, {WATCHES[now['watch']]}{fault}"),
        ("Tick", f"{scales.period_s * 1e3:g} ms, {board.session.platform.split()[-1]} timer, {status.missed} missed"),
    ]


def start_command(args: Namespace) -> None:
    with connect(args.port) as session:
        board = Board(session)
        apply_setpoint(board, args)
        ticks = SOFT_START_S / board.scales.period_s
        board.start()
        first = status = board.status()
        while status.phase != OFF and (status.ticks - first.ticks) & WRAP < ticks:
            status = board.status()
        say(aligned(status_rows(board)))
        if status.cause:
            raise BoardError(f"{session.name}: tripped while starting")
        if board.memory.timing.lease_cause == HOST_GONE:
            warn("host_timeout_s will trip the board once this command has ended; use `h2loop monitor --start`")


def set_command(args: Namespace) -> None:
    with connect(args.port) as session:
        board = Board(session)
        apply_setpoint(board, args)
        say(aligned(status_rows(board)[:2]))


def stop_command(args: Namespace) -> None:
    with connect(args.port) as session:
        board = Board(session)
        board.stop()
        say(aligned(status_rows(board)[:1]))


def clear_command(args: Namespace) -> None:
    with connect(args.port) as session:
        board = Board(session)
        board.clear()
        say(aligned(status_rows(board)[:1]))


def status_command(args: Namespace) -> None:
    with connect(args.port) as session:
        board = Board(session)
        rows = status_rows(board)
        if args.history:
            text = io.StringIO()
            TraceWriter(text).add(board.history())
            write_file(args.history, text.getvalue().encode())
            rows.append(("Saved", str(args.history)))
        elif board.status().state == "tripped":
            rows.append(("Next", "`h2loop status --history FILE` saves the samples before it; then `h2loop clear`"))
        say(aligned(rows))
