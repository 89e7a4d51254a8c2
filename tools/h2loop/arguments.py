"""The commands and their arguments. Imports no library, which keeps --help quick."""

import argparse
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from h2loop import __version__
from h2loop.amounts import NUMBER, UNIT, parse_amount, unit_factor

DESCRIPTION = "Sensor-fault-tolerant current control for a PEM electrolyzer, on MicroPython."
EPILOG = (
    "Start with `h2loop hil`. Exit status: 0 done, 1 an expectation or check failed, 2 bad input, "
    "3 board or link trouble, 130 Ctrl-C."
)
BUILT_IN = "demo, solar, pins, paper-constant, paper-varying, and those two with -report"


@dataclass(frozen=True)
class _Amount:
    """The type of a flag that takes a number, with or without its unit."""

    least: float
    most: float
    unit: str

    def __call__(self, text: str) -> Any:
        if not self.least <= (value := parse_amount(text, self.unit)) <= self.most:
            advice = "; write a decimal point, and no mark between thousands" if "," in text else ""
            raise argparse.ArgumentTypeError(
                f"{text!r} must be a number from {self.least:g} to {self.most:g} {self.unit}{advice}"
            )
        return value

    def goes_on(self, text: str, word: str) -> bool:
        """Whether the next word of the command line belongs to the value."""
        return text[-1:].isdecimal() and word.isalpha() and unit_factor(word, self.unit) is not None


class _Span(_Amount):
    """The lowest and the highest, as in 20 36, 20-36V or 20 to 36 V. One number is both."""

    def __call__(self, text: str) -> Any:
        ends = re.split(r"\s*(?:\.\.+|(?<![eE])-|\u2013|:|to)\s*|,?\s+(?=[\d.])", text.strip())
        if len(ends) > 2 or not all(ends):
            raise argparse.ArgumentTypeError(f"{text!r} must be one number, or the lowest and the highest")
        if (pair := re.fullmatch(r"(\d{1,4}),(\d{1,4})\D*", text)) and int(pair[1]) <= int(pair[2]):
            raise argparse.ArgumentTypeError(f"{text!r} may be one number or two; write a decimal point, or a space")
        return [_Amount.__call__(self, end) for end in (ends[0], ends[-1])]

    def goes_on(self, text: str, word: str) -> bool:
        return bool(re.fullmatch(rf"{NUMBER}\s*(?:{UNIT})?|to|-", word)) or super().goes_on(text, word)


class Parser(argparse.ArgumentParser):
    """Keeps `--inductance 220 uH` together, or uH would be taken for a file's name."""

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        kinds = {flag: action.type for action in self._actions for flag in action.option_strings}
        words: list[str] = []
        for word in args or ():
            before, last = ["", "", *words][-2:]
            kind = kinds.get(last.partition("=")[0] if "=" in last else before)
            if isinstance(kind, _Amount) and kind.goes_on(last, word):
                words[-1] += f" {word}"
            else:
                words.append(word)
        return super().parse_known_args(None if args is None else words, namespace)


AddCommand = Callable[[str, str, str], Parser]


def _number(least: float, most: float, kind: Callable[[str], float] = float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            noun = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"{text!r} must be {noun} from {least:g} to {most:g}")
        return value

    return parse


def _column(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _step(text: str) -> list[float]:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} must be seconds and amperes, such as 5:15")
    return [_Amount(0, 1e9, unit)(part) for part, unit in zip(text.split(":"), "sA", strict=True)]


def _port(parser: Parser, default: str | None = "auto", without: str = "default: auto") -> None:
    parser.add_argument("--port", default=default, help=f"a serial device, or auto ({without})")


def _file(parser: Parser, flag: str, text: str) -> None:
    parser.add_argument(flag, type=Path, metavar="FILE", help=text)


def _folder(parser: Parser, default: str, text: str) -> None:
    parser.add_argument("--out", type=Path, default=Path(default), metavar="DIR", help=f"{text} (default: {default})")


def _scenario(parser: Parser, default: str) -> None:
    text = f"a TOML file, or one of {BUILT_IN} (default: {default})"
    parser.add_argument("scenario", nargs="?", default=default, metavar="SCENARIO", help=text)
    _folder(parser, "results", "for trace.csv, summary.json and plot.png")
    _file(parser, "--calibration", "from `h2loop commission`; turns on the learned detector")


def _setpoint(parser: Parser, required: bool) -> None:
    choice = parser.add_mutually_exclusive_group(required=required)
    choice.add_argument("--current", type=_Amount(0, 1e4, "A"), metavar="A", help="the setpoint, in amperes")
    choice.add_argument(
        "--flow", type=_Amount(0, 1e9, "Nml/min"), metavar="NML_PER_MIN", help="or as a flow of hydrogen"
    )
    _port(parser)


def _log(parser: Parser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a trace, a monitor log, or a logger's CSV file")
    for name in ("time", "duty", "supply", "current", "setpoint"):
        parser.add_argument(f"--{name}-column", type=_column, metavar="NAME", help="its name or number, if unclear")
    _dialect(parser)


def _dialect(parser: Parser) -> None:
    parser.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if unclear")
    parser.add_argument("--day-first", choices=("true", "false"), help="the order in dates, if unclear")


def _watching(parser: Parser) -> None:
    parser.add_argument("--every", type=_number(1, 65535, int), metavar="N", help="log one sample in N")
    parser.add_argument("--plot", action="store_true", help="draw the run in a window as it goes")


def _add_emulation(add: AddCommand) -> None:
    _scenario(add("sim", "run", "run a scenario in this process"), "demo")
    hil = add("hil", "run", "run a scenario sample by sample over serial, with the real gates off")
    _scenario(hil, "demo")
    _port(hil, None, "default: start MicroPython on this computer")

    image = "a MicroPython image for the Pico or Pico W, from micropython.org"
    emulate = add("emulate", "emulate", "run a scenario through the pins of an emulated Pico")
    emulate.add_argument("image", type=Path, metavar="UF2", help=image)
    _scenario(emulate, "pins")
    serve = add("serve", "emulate", "offer a blank emulated Pico, wired to a plant, on a serial port")
    serve.add_argument("image", type=Path, metavar="UF2", help=image)
    text = "a bench file or a scenario, for the plant (default: the bench file that is flashed)"
    serve.add_argument("scenario", nargs="?", metavar="FILE", help=text)
    serve.add_argument("--link", type=Path, metavar="PATH", help="also make this link to the port")

    campaign = add("campaign", "campaign", "compare the detectors on many seeded runs")
    campaign.add_argument("--seed", type=_number(0, 1e6, int), default=101, help="default: 101")
    subjects, drawn = (
        campaign.add_mutually_exclusive_group(),
        "of every size, switched, with real parts and more faults",
    )
    subjects.add_argument("--plants", type=_number(2, 1000, int), default=12, metavar="N", help="default: 12")
    subjects.add_argument("--benches", type=_number(1, 1000, int), metavar="N", help=f"or so many benches {drawn}")
    campaign.add_argument("--hours", type=_number(0.01, 1000), default=10, help="of healthy running (default: 10)")
    switched = "of those, on the switched model (default with --benches: a tenth)"
    campaign.add_argument("--switched-hours", type=_number(0, 1000), metavar="HOURS", help=switched)
    each = "a plant (default: 32; with --benches, one of each kind)"
    campaign.add_argument("--faults", type=_number(1, 1e4, int), metavar="N", help=each)
    _file(campaign, "--save", "keep the figures of each run, for `h2loop compare`")
    _file(campaign, "--curve", "a measured polarization curve, for one more plant")
    campaign.add_argument("--sensors", type=int, choices=(2, 3), default=2, help="3 adds the stack's (default: 2)")
    campaign.add_argument(
        "--detectors",
        nargs="+",
        choices=("none", "paper", "guarded", "learned"),
        default=["none", "guarded", "learned"],
        metavar="NAME",
        help="of none, paper, guarded and learned (default: all but paper)",
    )
    compare = add("compare", "campaign", "list the runs that got worse from one saved campaign to another")
    for name in ("before", "after"):
        compare.add_argument(name, type=Path, metavar=name.upper(), help="a file from `h2loop campaign --save`")


def _add_preparation(add: AddCommand) -> None:
    init = add("init", "prepare", "write a commented bench file")
    init.add_argument(
        "file", nargs="?", type=Path, default=Path("bench.toml"), metavar="FILE", help="default: bench.toml"
    )
    init.add_argument("--board", choices=("pico", "pico2", "pyboard", "esp32"), default="pico", help="default: pico")
    init.add_argument("--source", choices=("supply", "panel"), default="supply", help="default: supply")
    rating = init.add_argument_group("your bench", "With any of these, the rest is derived.")
    rating.add_argument("--converter", choices=("stacked", "buck"), help="default: stacked")
    rating.add_argument("--cells", type=_number(1, 500, int), metavar="N", help="in series (default: 3)")
    rating.add_argument(
        "--current", type=_Amount(0.2, 1000, "A"), metavar="A", help="the most it runs at (default: 30)"
    )
    text = "its lowest and highest voltage, or one if it is fixed (default: 25 55)"
    rating.add_argument("--supply", type=_Span(1, 1200, "V"), metavar="V [V]", help=text)
    rating.add_argument(
        "--inductance", type=_Amount(1e-6, 0.1, "H"), metavar="H", help="in henries, or as 220uH (default: 426uH)"
    )

    trim = add("trim", "trim", "set the sensors' zeros and scales from a meter, step by step")
    trim.add_argument("file", type=Path, metavar="FILE", help="the bench file, which is rewritten")
    text = "RUNS THE REAL STACK at this current for the last step (default: you pass a current yourself)"
    trim.add_argument("--current", type=_Amount(1e-3, 1e4, "A"), metavar="A", help=text)
    _port(trim)

    check = add("check", "prepare", "say whether a tuning is stable, and propose one that is")
    check.add_argument("file", metavar="FILE", help="a scenario or a bench file")

    flash = add("flash", "flash", "put the firmware and its settings on a board")
    _port(flash)
    _file(flash, "--config", "a bench file (default: keep the settings that the board has)")
    _file(flash, "--calibration", "from `h2loop commission`; needs --config")
    _file(flash, "--restore", "settings that `flash` or `show` saved, in place of --config")
    flash.add_argument("--replace-main", action="store_true", help="rename a main.py of your own, and go on")

    show = add("show", "show", "show the firmware, settings and calibration that a board holds")
    _file(show, "--config", "a bench file to compare them with")
    _file(show, "--calibration", "a calibration to compare too; needs --config")
    _file(show, "--out", "save them, as JSON that `flash --restore` takes")
    _port(show)

    commission = add("commission", "commission", "learn the virtual current sensor from a staircase")
    commission.add_argument(
        "scenario",
        nargs="?",
        metavar="SCENARIO",
        help="a scenario, a bench file, or the log of an earlier run to fit again",
    )
    commission.add_argument("--out", type=Path, required=True, metavar="FILE", help="the calibration to write")
    commission.add_argument("--duration", type=_Amount(10, 600, "s"), default=80, metavar="S", help="default: 80")
    _port(commission, None, "THIS RUNS THE REAL STACK, unless a scenario gives an emulated one")

    package = add("package", "prepare", "write the controller alone as a package for `mpremote mip install`")
    _folder(package, "mip", "for the package and its example")
    package.add_argument(
        "--arch",
        choices=("armv6m", "armv7emsp", "xtensawin", "rv32imc", "x64"),
        default="armv6m",
        help="default: armv6m, which serves Pico, Pico 2 and pyboard",
    )


def _add_operation(add: AddCommand) -> None:
    _setpoint(add("start", "operate", "arm the power stage, and start softly"), False)
    _setpoint(add("set", "operate", "change the setpoint"), True)
    _port(add("stop", "stop", "switch the power stage off"))
    status = add("status", "operate", "show the board's state and readings")
    _file(status, "--history", "save the 64 samples that led to a trip")
    _port(status)
    _port(add("clear", "operate", "clear a trip; the stage stays off"))


def _add_runs(add: AddCommand) -> None:
    monitor = add("monitor", "monitor", "show live values, and log them")
    _file(monitor, "--out", "the CSV log (default: a new name, from the time)")
    monitor.add_argument("--duration", type=_Amount(0.001, 1e9, "s"), metavar="S", help="default: until Ctrl-C")
    monitor.add_argument("--start", action="store_true", help="start the stage, and stop it at the end")
    _setpoint(monitor, False)
    _watching(monitor)

    profile = add("profile", "profile", "play a setpoint profile on the real stack, and log it")
    source = profile.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="a scenario, or a table of times and currents")
    source.add_argument("--steps", type=_step, nargs="+", metavar="S:A", help="or its steps, such as 0:10 5:15")
    _file(profile, "--out", "the CSV log (default: a new name, from the time)")
    text = "default: the scenario's, or until the last step has lasted as long as the one before"
    profile.add_argument("--duration", type=_Amount(0.001, 1e9, "s"), metavar="S", help=text)
    for flag in ("--column", "--time-column"):
        profile.add_argument(flag, type=_column, metavar="NAME", help="its name or number, if unclear")
    profile.add_argument("--scale", type=_Amount(-1e12, 1e12, "A"), metavar="A", help="the amperes that 1 stands for")
    profile.add_argument("--offset-a", type=_Amount(-1e4, 1e4, "A"), metavar="A", help="added after that")
    profile.add_argument("--max-gap-s", type=_Amount(1e-6, 1e9, "s"), metavar="S", help="bridge gaps up to this long")
    _dialect(profile)
    _port(profile)
    _watching(profile)

    curve = add("polarization", "polarization", "measure the real stack's polarization curve, up and down")
    curve.add_argument("file", type=Path, metavar="FILE", help="the bench file, for its cells and its [range]")
    text = "the curve, as CSV; its plot and its log go beside it (default: polarization.csv)"
    curve.add_argument("--out", type=Path, default=Path("polarization.csv"), metavar="FILE", help=text)
    curve.add_argument(
        "--from", dest="from_a", type=_Amount(1e-3, 1e4, "A"), metavar="A", help="default: [range]'s least"
    )
    curve.add_argument("--to", dest="to_a", type=_Amount(1e-3, 1e4, "A"), metavar="A", help="default: [range]'s most")
    curve.add_argument("--points", type=_number(2, 200, int), default=8, metavar="N", help="each way (default: 8)")
    text = "a point has settled when two spans this long agree (default: 5)"
    curve.add_argument("--window", type=_Amount(0.01, 3600, "s"), default=5, metavar="S", help=text)
    text = "how well they must agree, in mV per cell (default: 1)"
    curve.add_argument("--tolerance", type=_Amount(1e-3, 1e3, "mV"), default=1, metavar="MV", help=text)
    text = "then the point is taken, and marked as unsettled (default: 24 windows)"
    curve.add_argument("--max-wait", type=_Amount(0.1, 1e6, "s"), metavar="S", help=text)
    _port(curve)
    _watching(curve)


def _add_logs(add: AddCommand) -> None:
    replay = add("replay", "logs", "run a log through a detector, offline")
    _log(replay)
    _file(replay, "--config", "a bench file or a scenario, for the settings")
    _file(replay, "--calibration", "from `h2loop commission`")
    replay.add_argument("--threshold", type=_Amount(1e-3, 1e3, "A"), metavar="A", help="instead of the settings' own")
    replay.add_argument("--max-gap-s", type=_Amount(1e-6, 1e9, "s"), metavar="S", help="bridge gaps up to this long")
    _folder(replay, "results", "for replay.csv and replay.png")

    plot = add("plot", "logs", "plot a trace or a log")
    _log(plot)
    _file(plot, "--out", "the PNG file (default: beside the log)")


def make_parser() -> Parser:
    parser = Parser(prog="h2loop", description=DESCRIPTION, epilog=EPILOG, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"h2loop {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, module: str, text: str) -> Parser:
        command = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False)
        command.set_defaults(module=module, json=False)
        if name != "serve":
            command.add_argument("--json", action="store_true", help="print one JSON object in place of the text")
        return command

    for add_group in (_add_emulation, _add_preparation, _add_operation, _add_runs, _add_logs):
        add_group(add)
    return parser
