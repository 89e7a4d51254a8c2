"""What a release stored must open in every later one. Never change the samples: add a folder for a new version."""

import json
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, Settings
from h2board.memory import BoardMemory
from h2board.store import load_settings
from h2loop.files.scenario import read_scenario
from h2loop.simulation.loop import simulate
from h2loop.simulation.setup import experiment_of
from h2loop.transport.frames import Deframer, frame_of
from h2loop.transport.local import Loopback

V1 = Path(__file__).parent / "formats" / "1"
STORED = bytes.fromhex((V1 / "board-settings.hex").read_text())


def test_a_scenario_with_its_calibration(h2loop):
    status, text = h2loop("sim", V1 / "scenario.toml")
    assert (status, "PASSED" in text) == (0, True)


def test_a_bench_file(h2loop):
    assert h2loop("check", V1 / "bench.toml")[0] == 0


def test_a_calibration_in_the_library():
    control = Controller(Settings(), json.loads((V1 / "calibration.json").read_text()))
    control.setpoint_a = 10
    control.step(10, 40)
    assert control.watching


def test_a_trace(h2loop):
    assert h2loop("plot", V1 / "trace.csv", "--out", "trace.png")[0] == 0
    assert h2loop("replay", V1 / "trace.csv")[0] == 0


def test_a_boards_settings_still_regulate_and_ride_out_a_fault(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("h2loop.a").write_bytes(STORED)
    mem, path = BoardMemory(), V1 / "scenario.toml"
    assert load_settings(mem) == 0
    trace = simulate(experiment_of(read_scenario(path), path), mem)
    assert trace["fault_detected"][-1]
    assert np.mean(trace["current_a"][-500:]) == pytest.approx(15, abs=0.15)


def test_a_program_written_to_protocol_1():
    wire = Loopback()

    def ask(message):
        wire.write(frame_of(message))
        return Deframer().feed(wire.read(999))[0]

    assert ask(b"Q\x00") == b"x\x00\x01"
    assert ask(b"H\x01\x01").startswith(b"h\x01\x01")
    words = STORED[8:-2]
    for number, first in enumerate(range(0, 121, 24), 2):
        assert ask(b"L" + bytes([number, first, 0]) + words[4 * first :][:96]) == b"l" + bytes([number])
    assert ask(b"B\x10") == b"b\x10"
    reply = ask(b"S\x11" + np.array([1614, 2482, 0], "<u2").tobytes())  # 1.3 V and 2 V at the pins
    supply, current = np.frombuffer(reply[2:6], "<i2") / 32768
    assert (reply[:2], len(reply), supply * 66, current * 50) == (
        b"s\x11",
        26,
        pytest.approx(40, abs=0.05),
        pytest.approx(10, abs=0.05),
    )
