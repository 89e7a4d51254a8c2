"""How fast the host's tools are, beside a bare echo and python-control."""

import io
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import control
import numpy as np
import serial

from benchmarks.figures import Figure
from h2loop.files.scenario import Scenario
from h2loop.image.loop import Scales, build_memory
from h2loop.records import Columns
from h2loop.report.summary import Tally
from h2loop.report.trace import TraceWriter
from h2loop.simulation.loop import run_loop
from h2loop.simulation.setup import converter_of, experiment_of, stack_of
from h2loop.simulation.targets import InProcess, OverSerial, Target
from h2loop.transport.local import connect_locally, unix_port
from plant_emulator.circuit import Circuit
from plant_emulator.profile import Floats

HERE = Path("benchmark")
SAMPLES = 20000
ROUNDS = 5
PACKET = bytes(12)  # as long as a sample's request
SCENARIO = Scenario.model_validate({"duration_s": SAMPLES / 1000, "setpoint": {"steps": [[0, 10], [10, 15]]}})
ECHO = f"""import sys
source, sink, packet = sys.stdin.buffer, sys.stdout.buffer, bytearray({len(PACKET)})
while source.readinto(packet):
    sink.write(packet)
"""


def _rate(work: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    work()
    return SAMPLES / (time.perf_counter() - started_s)


def echo_rate() -> float:
    with unix_port(ECHO, blocking=True) as (device, _), serial.Serial(device, timeout=5) as port:

        def bounce(times: int) -> None:
            for _ in range(times):
                port.write(PACKET)
                port.read(len(PACKET))

        bounce(1)
        return _rate(lambda: bounce(SAMPLES))


def _loop_rate(target: Target) -> float:
    """With the plant, the summary and the formatting of the trace; without start-up and the plot."""
    experiment, scales = experiment_of(SCENARIO, HERE), Scales.of(build_memory(SCENARIO, None, HERE))
    trace, tally = TraceWriter(io.StringIO()), Tally((), scales)

    def sink(block: Columns) -> None:
        trace.add(block)
        tally.add(block)

    return _rate(lambda: run_loop(experiment, target, scales, sink))


def hil_rate() -> float:
    with connect_locally() as session:
        return _loop_rate(OverSerial(session, build_memory(SCENARIO, None, HERE)))


def sim_rate() -> float:
    return _loop_rate(InProcess(build_memory(SCENARIO, None, HERE)))


def python_control_rate() -> float:
    """The same matrices, and a PI law with a limit, as one discrete system: its quickest form."""
    circuit = Circuit.of(converter_of(SCENARIO.plant), stack_of(SCENARIO.plant, HERE).impedance)
    a, b = circuit.discretised(0.001)

    def update(time_s: float, state: Floats, given: Floats, parameters: object) -> Floats:
        error_a = given[0] - circuit.sensed @ state[:-1]
        duty = min(max(state[-1] + 0.002 * error_a, 0), 0.9)
        return np.append(a @ state[:-1] + b @ (40 * duty, 40 * (1 - duty)), state[-1] + 0.0003 * error_a)

    system = control.nlsys(update, lambda t, x, u, p: circuit.current @ x[:-1], states=len(a) + 1, inputs=1, dt=0.001)
    times_s = np.arange(SAMPLES) * 0.001
    return _rate(lambda: control.input_output_response(system, times_s, np.where(times_s < 10, 10, 15)))


def whole_run(duration_s: float) -> tuple[float, float]:
    """The seconds and the peak memory of `h2loop sim`, as a user runs it."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.toml").write_text(f"duration_s = {duration_s}\n[setpoint]\nsteps = [[0, 10]]\n")
        # A child's peak starts from its parent's size, so a small process starts the run and reads it.
        starter = (
            "import resource, subprocess, sys\n"
            "subprocess.run([sys.executable, '-m', 'h2loop', 'sim', 'run.toml'], check=True, capture_output=True)\n"
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        started_s = time.perf_counter()
        peak = subprocess.run([sys.executable, "-c", starter], cwd=folder, check=True, capture_output=True).stdout
        return time.perf_counter() - started_s, float(peak)


def measure() -> list[Figure]:
    """The rates take turns, and the best of each counts: other load on the computer only ever slows one."""
    rates = [[rate() for rate in (echo_rate, hil_rate, python_control_rate, sim_rate)] for _ in range(ROUNDS)]
    echo, hil, peer, sim = map(max, zip(*rates, strict=True))
    (short_s, short_peak), (long_s, long_peak) = whole_run(100), whole_run(1000)
    return [
        Figure("hil_per_echo", "hil / bare echo, over the same pty", hil / echo, least=0.25),
        Figure("hil_per_s", "... hil, samples a second", hil),
        Figure("sim_speedup", "sim / python-control", sim / peer, least=1),
        Figure("sim_per_s", "... sim, samples a second", sim),
        Figure("long_time_ratio", "A run of 1000 s / one of 100 s: time", long_s / short_s, most=11),
        Figure("long_memory_ratio", "... peak memory", long_peak / short_peak, most=1.2),
    ]
