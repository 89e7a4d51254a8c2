"""Runs a command, and turns whatever ends it into one message and an exit status."""

import importlib
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

from h2loop.arguments import make_parser
from h2loop.errors import H2loopError, printable
from h2loop.facts import as_json

INTERRUPTED = 130


@contextmanager
def _ending_as_on_ctrl_c() -> Iterator[None]:
    """A kill, or a terminal that closes, must also stop a stage that this command started."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _showing_notes() -> Iterator[None]:
    """The library only logs, such as which columns it took from a file. Here each note is shown, once."""
    logger, handler, shown = logging.getLogger("h2loop"), logging.StreamHandler(), set[str]()

    def is_new(record: logging.LogRecord) -> bool:
        record.msg, record.args = printable(record.getMessage()), ()
        is_first = record.msg not in shown
        shown.add(record.msg)
        return is_first

    level = logger.level
    handler.addFilter(is_new)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _fail(message: str, error: BaseException, status: int) -> int:
    with suppress(OSError):  # the terminal has closed
        print(printable("\n".join([message, *getattr(error, "__notes__", [])])), file=sys.stderr)
    return status


def main(arguments: list[str] | None = None) -> int:
    """Runs `<command>_command` of the command's module."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a user's text that the terminal cannot spell
    args = make_parser().parse_args(arguments)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and threads only get in the way
    try:
        module = importlib.import_module(f"h2loop.commands.{args.module}")
        with _ending_as_on_ctrl_c(), _showing_notes(), as_json(args.command) if args.json else nullcontext():
            getattr(module, f"{args.command}_command")(args)
    except H2loopError as error:
        return _fail(f"h2loop: {error}", error, error.exit_status)
    except KeyboardInterrupt as error:
        return _fail("h2loop: interrupted", error, INTERRUPTED)
    except OSError as error:  # a full disk, or a place that turned out not to be writable
        return _fail(f"h2loop: {error.filename or 'cannot write'}: {error.strerror or error}", error, 2)
    return 0
