"""A fake board with the real server behind a link: on a clock of its own, or behind a pty in real time."""

import contextlib
import os
import select
import subprocess
import sys
import threading
import time
import tty

import numpy as np

from h2loop.client import Board
from h2loop.transport.local import Loopback
from h2loop.transport.session import Session
from support.fakes import FAKES, PERIOD


class RunningWire(Loopback):
    """Whenever the host has to wait, the board runs. `currents_a` is the true current of every tick."""

    def __init__(self, board):
        super().__init__(board.supervisor)
        self.board, self.now_ms, self.currents_a = board, board.now_us // 1000 % PERIOD, []
        self.on_tick = lambda: None

    def step(self):
        self.board.run(1)
        self.currents_a.append(self.board.plant.current_a)
        self.now_ms = self.board.now_us // 1000 % PERIOD
        self.server.stream(self.now_ms)
        self.on_tick()

    def read(self, size=1):
        for _ in range(20):
            if len(self.output) >= size:
                break
            self.step()
        return super().read(size)

    def session(self):
        return Session(self, "fake", lambda: self.board.now_us / 1e6)

    def client(self):
        return Board(self.session())


def fake_pyboard(monkeypatch, **tables):
    """It stores its settings in the current folder."""
    monkeypatch.setattr("os.sync", lambda: None)
    return FAKES["pyboard"]("pyboard", **tables)


def plugged_in(monkeypatch, **tables):
    """A fake pyboard that every command and `h2loop.connect` then reach, whatever the port's name."""
    wire = RunningWire(fake_pyboard(monkeypatch, **tables))
    monkeypatch.setattr("h2loop.client.connection.reach", lambda port: contextlib.nullcontext(wire.session()))
    return wire


@contextlib.contextmanager
def on_a_pty(board):
    """Yields the port of a board that runs by the wall clock, in a thread."""
    wire, done, (board_end, host_end) = RunningWire(board), threading.Event(), os.openpty()
    tty.setraw(host_end)
    os.set_blocking(board_end, False)

    def run():
        due_s = time.monotonic()
        while not done.is_set():
            if select.select([board_end], [], [], max(due_s - time.monotonic(), 0))[0]:
                wire.write(os.read(board_end, 4096))
            if time.monotonic() >= due_s:
                wire.step()
                due_s += 0.001
            with contextlib.suppress(BlockingIOError):
                del wire.output[: os.write(board_end, wire.output)]
            del wire.output[:-65536]

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield os.ttyname(host_end)
    finally:
        done.set()
        thread.join()
        os.close(board_end)
        os.close(host_end)


@contextlib.contextmanager
def program(*arguments, **options):
    """Python in a process of its own, which ends with the block."""
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, longest_s=60):
    end_s = time.monotonic() + longest_s
    while not condition():
        assert time.monotonic() < end_s
        time.sleep(0.02)


def table_of(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
