"""The drivers of the Pico 2, the pyboard and the ESP32, on fake hardware."""

import contextlib
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest

from h2board import causes, messages
from h2board.timing import WRAP
from h2loop.client import Board, Stream
from h2loop.commissioning.calibrate import accepted
from h2loop.commissioning.on_bench import commission_bench
from h2loop.errors import BoardError
from h2loop.files.sections import RangeSection
from h2loop.install import identify
from h2loop.transport.local import Loopback
from h2loop.transport.session import Session
from support.fakes import FAKES, PERIOD, Reset
from support.runs import HERE


@pytest.fixture(autouse=True)
def flash_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.sync", lambda: None)


@pytest.fixture(params=FAKES)
def board(request):
    return FAKES[request.param](request.param)


def run_up(board):
    assert board.supervisor.start() == 0
    board.run(600)
    assert board.plant.current_a == pytest.approx(10, abs=0.3)


def test_its_first_act_is_to_switch_off_and_it_stays_idle(board):
    assert board.is_off()
    board.run(300)
    assert (board.is_off(), board.mem.stage.cause, board.watchdog_ms) == (True, 0, None)


def test_it_regulates_in_antiphase_across_the_wrap_of_both_clocks(board):
    run_up(board)
    enable, p_high, s_high = (board.levels[pin]() for pin in board.pins[:3])
    assert (enable, p_high + s_high) == pytest.approx((1, 1), abs=0.01)
    assert (board.mem.clock.missed, board.fed_us) == (0, board.now_us)
    assert board.supervisor.driver.timer_kind == ("soft" if board.port == "esp32" else "hard")


def test_start_interrupt_start(board):
    for _ in range(2):
        run_up(board)
        with contextlib.suppress(Reset):
            board.supervisor.close(causes.INTERRUPTED)
        assert (board.is_off(), board.callback, board.watchdog_ms) == (True, None, None)
        board.boot()
        assert board.mem.stage.cause == causes.INTERRUPTED
        assert board.supervisor.start() == messages.IS_TRIPPED
        board.supervisor.clear()


def test_stop(board):
    run_up(board)
    board.supervisor.stop()
    assert board.is_off()
    board.run(50)
    assert board.is_off()


def test_a_trip_needs_no_main_program(board):
    run_up(board)
    board.plant.sense = lambda: (4095, 2000)
    board.run(1, main_program=False)
    assert (board.is_off(), board.mem.stage.cause) == (True, causes.SENSOR_RAIL)


def test_a_timer_that_stops_silently_ends_the_feeding_and_the_switching_within_15_ms(board):
    run_up(board)
    board.callback, stopped_us = None, board.now_us
    board.run(15)
    assert (board.is_off(), board.mem.stage.cause, board.fed_us) == (True, causes.TIMER_STOPPED, stopped_us)


@pytest.mark.parametrize(("pause_ms", "tripped"), [(1, False), (5, True), (400, True)])
def test_a_pause_counts_as_missed_ticks_and_its_burst_winds_nothing_up(board, pause_ms, tripped):
    run_up(board)
    duty_q16 = board.mem.law.duties_q16[0]
    board.now_us += (pause_ms + 1) * 1000
    for _ in range(pause_ms + 1):  # back to back, with one and the same timestamp and reading
        board.callback(None)
    assert board.mem.clock.missed == pause_ms
    assert (board.is_off(), board.mem.stage.cause) == (tripped, causes.OVERRUN * tripped)
    assert board.mem.law.duties_q16[0] == pytest.approx(duty_q16, rel=0.02)


def test_ten_idle_minutes_spoil_no_timeout(board):
    for _ in range(12):
        board.now_us += 50_000_000
        board.run(1)
    run_up(board)


@pytest.mark.parametrize("name", ["esp32", "pyboard"])
def test_an_adc_that_raises(name):
    board = FAKES[name](name)
    run_up(board)
    board.adc_error, fed_us = OSError("ADC"), board.fed_us
    board.run(1, main_program=False)
    assert (board.is_off(), board.mem.stage.cause, board.fed_us) == (True, causes.EXCEPTION, fed_us)


def test_a_ctrl_c_that_lands_in_a_soft_callback_is_not_swallowed():
    board = FAKES["esp32"]("esp32")
    run_up(board)
    board.adc_error = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        board.run(1)
    assert board.is_off()


@pytest.mark.parametrize("error", [TypeError, ValueError])
def test_without_a_hard_timer_a_pico_will_not_start(error):
    board = FAKES["pico2"]("pico2", refuse_hard=error)
    assert (board.is_off(), board.mem.stage.cause) == (True, causes.UNSUPPORTED)
    assert board.supervisor.start() == messages.NOT_CONFIGURED


def test_the_pyboards_dead_time_is_never_less_than_asked():
    assert 200e-9 <= FAKES["pyboard"]("pyboard").dead_s < 210e-9


def fake_prompt(platform, version, machine, architecture):
    return SimpleNamespace(exec=len, eval=lambda _: (platform, version, machine, 6 | 3 << 8 | architecture << 10))


@pytest.mark.parametrize(
    ("platform", "machine", "code", "expected"),
    [
        ("rp2", "Raspberry Pi Pico2 with RP2350", 7, ("pico2", "armv7emsp")),
        ("rp2", "Raspberry Pi Pico2 with RP2350-RISCV", 11, ("pico2", "rv32imc")),
        ("pyboard", "PYBv1.1 with STM32F405RG", 7, ("pyboard", "armv7emsp")),
        ("pyboard", "PYBD-SF2W with STM32F722IEK", 7, (None, "armv7emsp")),
        ("esp32", "Generic ESP32 module with ESP32", 10, ("esp32", "xtensawin")),
        ("esp32", "Generic ESP32S3 module with ESP32S3", 10, (None, "xtensawin")),
        ("esp32", "ESP32C3 module with ESP32C3", 0, (None, None)),
    ],
)
def test_a_board_is_told_by_what_it_says(platform, machine, code, expected):
    found = identify(fake_prompt(platform, (1, 27, 0), machine, code))
    assert (found.type, found.architecture) == expected


def test_an_esp32_without_inverted_pwm_is_refused():
    with pytest.raises(BoardError, match=r"1\.26 or later"):
        identify(fake_prompt("esp32", (1, 25, 0), "Generic ESP32 module with ESP32", 10))


class RunningWire(Loopback):
    """Whenever the host has to wait, the board runs."""

    def __init__(self, board):
        super().__init__(board.supervisor)
        self.board, self.now_ms = board, board.now_us // 1000 % PERIOD

    def read(self, size=1):
        for _ in range(20):
            if len(self.output) >= size:
                break
            self.board.run(1)
            self.now_ms = self.board.now_us // 1000 % PERIOD
            self.server.stream(self.now_ms)
        return super().read(size)

    def client(self):
        return Board(Session(self, "fake", lambda: self.board.now_us / 1e6))


def test_commissioning_a_bench_over_the_link_leaves_it_off_at_its_old_setpoint():
    board = FAKES["pyboard"]("pyboard", plant={"model": "stack"})
    client = RunningWire(board).client()
    covering = RangeSection(min_current_a=6, max_current_a=20)
    made = accepted(commission_bench(client, covering, HERE, 40, lambda _: None))
    assert made.smallest_fault_a <= 1
    assert made.supply_range_v == pytest.approx([40.4, 40.4], abs=0.2)  # all that it saw
    assert (board.is_off(), client.status().target_q15) == (True, board.settings.stage.target_q15)


def test_a_slow_reader_loses_records_and_is_told_so_across_the_wrap_of_the_tick_count():
    board = FAKES["pyboard"]("pyboard")
    board.mem.log.ticks = WRAP - 100
    stream = Stream(RunningWire(board).client(), 1)
    ticks = list(stream.read()["tick"])
    board.run(200)
    ticks += [tick for _ in range(5) for tick in stream.read()["tick"]]
    assert ticks == sorted(set(ticks))
    assert stream.lost == ticks[-1] - ticks[0] + 1 - len(ticks) > 150


def test_a_stream_is_taken_up_again_after_the_host_slept_and_ends_when_the_ticks_do():
    board = FAKES["pyboard"]("pyboard")
    wire = RunningWire(board)
    stream = Stream(wire.client(), 1)
    board.run(3000)
    wire.read()
    assert any(stream.read() for _ in range(5))
    board.supervisor.start()
    board.callback = None
    with pytest.raises(BoardError, match="timer_stopped"):
        for _ in range(50):
            stream.read()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_monitor_stops_the_stage_that_it_started_however_it_is_ended(h2loop, monkeypatch, ending):
    board = FAKES["pyboard"]("pyboard")
    session, run = RunningWire(board).client().session, board.run

    def run_until_it_switches(ticks):
        run(ticks)
        if board.plant.current_a > 9:
            board.run = run
            signal.raise_signal(ending)

    board.run = run_until_it_switches
    monkeypatch.setattr("h2loop.commands.monitor.connect", lambda port: contextlib.nullcontext(session))
    before = signal.signal(ending, signal.default_int_handler if ending == signal.SIGINT else signal.SIG_DFL)
    try:
        assert h2loop("monitor", "--start", "--out", "log.csv", "--duration", 5)[0] == 0
    finally:
        signal.signal(ending, before)
    assert board.is_off()
    assert 200 < len(Path("log.csv").read_text().splitlines()) < 1000


def test_a_stage_that_could_not_be_stopped_is_not_passed_over():
    wire = RunningWire(FAKES["pyboard"]("pyboard"))
    with pytest.raises(BoardError, match="MAY STILL BE RUNNING"), wire.client().running():
        wire.write = len
