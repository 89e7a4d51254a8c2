"""What the user sees. Plain when it is not a terminal, and never read as markup."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress

from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

from h2loop import facts
from h2loop.errors import printable


def console(stderr: bool = False) -> Console:
    """With --json, standard output is for that alone."""
    quiet = facts.wanted() and not stderr
    return Console(stderr=stderr, quiet=quiet, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(text: str, style: str | None = None) -> None:
    console().print(printable(text), style=style)


def warn(text: str) -> None:
    console(stderr=True).print(f"Warning: {printable(text)}", style="yellow")


def aligned(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<14}{text}" for label, text in rows)


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    """Readable in a terminal, and ready for a report."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


@contextmanager
def live_line() -> Iterator[Callable[[Callable[[], str]], None]]:
    """Yields a function that shows a line in place. Where that is not a terminal, it prints one a second.

    A thread does the printing, so a terminal that is paused or gone holds up no run.
    """
    output, done, latest = console(), threading.Event(), deque[Callable[[], str]](maxlen=1)

    def print_lines() -> None:
        live = Live(console=output, auto_refresh=False) if output.is_terminal else None
        with suppress(OSError, SystemExit), live or nullcontext():
            while not done.wait(0.02) or latest:
                if latest:
                    line = latest.pop()()
                    if live:
                        live.update(Text(line), refresh=True)
                    else:
                        output.print(line)
                    done.wait(0.1 if live else 1.0)

    printer = threading.Thread(target=print_lines, daemon=True)
    printer.start()
    try:
        yield latest.append
    finally:
        done.set()
        printer.join(1)


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function that advances the bar."""
    output = console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=output, transient=True, disable=not output.is_terminal) as bar:
        task = bar.add_task(printable(label)[:40], total=total)
        yield lambda amount: bar.advance(task, amount)
