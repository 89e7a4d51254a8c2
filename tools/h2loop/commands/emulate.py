"""emulate and serve."""

import os
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

from h2loop.commands.run import Job
from h2loop.console import aligned, say
from h2loop.errors import CheckFailed, InputError
from h2loop.files.scenario import Scenario, find_file, read_scenario
from h2loop.image.boards import bench_memory
from h2loop.simulation.setup import experiment_of

if find_spec("rp2040py") is None:
    raise InputError('this needs the RP2040 emulator: in the checkout, run `pip install ".[emulator]"`')

from h2loop.emulated_pico.pico import Pico, flash_of_uf2
from h2loop.emulated_pico.pins import PinRun, on_reference_wiring
from h2loop.emulated_pico.wiring import Wiring
from plant_emulator.plant import Plant


def emulate_command(args: Namespace) -> None:
    flash = flash_of_uf2(args.image)
    job = Job.of(args)
    mem = bench_memory(on_reference_wiring(job.scenario), job.calibration, job.path)
    run = PinRun(flash, mem, job.experiment)
    job.report(run.run, run.scales, "an emulated RP2040, through its pins")
    ticks = f"{max(run.timer.took_us):.1f} us at worst, {run.missed} missed"
    say(aligned([("Emulated tick", ticks), ("Allocated", f"{run.allocated_bytes} bytes while it ran")]))
    if run.missed or run.allocated_bytes:
        raise CheckFailed("FAILED: the firmware must miss no tick and allocate nothing")


def serve_command(args: Namespace) -> None:
    if os.name != "posix":
        raise InputError("serve needs a pty, which Windows lacks; `h2loop emulate` works here")
    from h2loop.emulated_pico.bridge import bridge, pty_port

    path = find_file(args.scenario) if args.scenario else Path("serve")
    idle = {"duration_s": 1, "setpoint": {"steps": [[0, 0]]}, "plant": {"model": "stack"}}
    idle["sensors"] = {"adc": "rp2040"}  # with that plant, as `init` expects
    scenario = read_scenario(path) if args.scenario else Scenario.model_validate(idle)
    pico = Pico(flash_of_uf2(args.image))
    wired = on_reference_wiring(scenario.with_controller(detector="none"))
    Wiring(pico, bench_memory(wired, None, path), Plant(experiment_of(scenario, path).plant))
    pico.boot()
    with pty_port(args.link) as (port, device):
        say(f"An emulated Pico, wired as `h2loop init` describes, is on {device}. Ctrl-C unplugs it.")
        bridge(pico, port)
