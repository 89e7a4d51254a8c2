"""init, check and package."""

import json
from argparse import Namespace
from importlib import resources

from h2loop import __version__
from h2loop.build.images import compile_mpy, library_source
from h2loop.commands.inputs import COMMISSION, calibration_for
from h2loop.console import say
from h2loop.errors import CheckFailed, InputError
from h2loop.facts import report
from h2loop.files.atomic import staged, write_file
from h2loop.files.bench import Bench, read_loop
from h2loop.files.scenario import find_file
from h2loop.files.template import bench_file
from h2loop.image.boards import bench_memory
from h2loop.image.loop import build_memory
from h2loop.stability.advice import review
from h2loop.stability.analysis import analyse, corners_of


def init_command(args: Namespace) -> None:
    if args.file.exists():
        raise InputError(f"{args.file}: exists already; give another name")
    write_file(args.file, bench_file(args.board).encode())
    say(f"Wrote {args.file}. Make it match your bench, then run `h2loop check` and `h2loop flash --config` on it.")
    report(saved=[args.file])


def check_command(args: Namespace) -> None:
    path = find_file(args.file)
    loop = read_loop(path)
    if isinstance(loop, Bench):
        bench_memory(loop, calibration_for(loop, path, None), path)
    elif loop.calibration != COMMISSION and loop.controller.detector != "learned":
        build_memory(loop, calibration_for(loop, path, None), path)
    opinion = review(loop, path)
    say(opinion.text)
    if args.json:
        verdict = analyse(loop, loop.controller, corners_of(loop, path, loop.controller.sample_period_s))
        report(stable=opinion.stable, gain_margin=verdict.gain_margin, text=opinion.text)
        report(sensitivity=verdict.sensitivity if opinion.stable else None)
    if not opinion.stable:
        raise CheckFailed(f"{path}: the loop is unstable")


def package_command(args: Namespace) -> None:
    source = library_source(args.arch)
    files = {
        "controller.mpy": compile_mpy(source, "controller", args.arch),
        "controller.txt": source.encode(),  # what was compiled, for reading
        "own_loop.py": resources.files("h2loop").joinpath("examples", "own_loop.py").read_bytes(),
        "package.json": json.dumps({"version": __version__, "urls": [["controller.mpy"] * 2]}).encode(),
    }
    with staged(args.out, *files) as scratch:
        for name, content in files.items():
            (scratch / name).write_bytes(content)
    say(f"Install it with: mpremote mip install {(args.out / 'package.json').as_posix()}")
    say(f"An example for a Pico is in {args.out / 'own_loop.py'}")
    report(saved=[args.out / name for name in files])
