"""Writing so that nothing is lost: a file appears whole or not at all, and what it replaces gets another name."""

import filecmp
import io
import logging
import os
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TextIO, cast

from h2loop import facts
from h2loop.errors import InputError

ENDINGS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
SYNC_S = 5.0  # a power cut costs no more of a log

logger = logging.getLogger(__name__)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds a Ctrl-C, and any signal that acts as one, back until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []
    numbers = [number for number in ENDINGS if signal.getsignal(number) is signal.default_int_handler]
    for number in numbers:
        signal.signal(number, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


def _with_number(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}.{number}{path.suffix}")


def free_number(paths: list[Path], first: int = 1) -> int:
    """One that is free for all: stack.1.json and stack.1.png."""
    return next(n for n in count(first) if not any(os.path.lexists(_with_number(path, n)) for path in paths))


def _numbered(paths: list[Path], first: int = 1) -> list[Path]:
    number = free_number(paths, first)
    return [_with_number(path, number) for path in paths]


def free_name(path: Path) -> Path:
    return _numbered([path])[0] if os.path.lexists(path) else path


def _is_same(new: Path, old: Path) -> bool:
    try:
        return filecmp.cmp(new, old, shallow=False)
    except OSError:
        return False


def _tell_kept(kept: list[Path]) -> None:
    logger.info("Kept what was there before as %s", ", ".join(map(str, kept)))
    facts.report_more("kept", kept)


def _set_aside(new_files: list[Path], folder: Path, number: int) -> None:
    """Files that belong together are kept together, unless all come again as they were."""
    pairs = [(new, folder / new.name) for new in new_files if os.path.lexists(folder / new.name)]
    if all(_is_same(new, old) for new, old in pairs):
        return
    old_files = [old for _, old in pairs]
    kept = _numbered(old_files, number)
    for old, name in zip(old_files, kept, strict=True):
        os.rename(old, name)
    _tell_kept(kept)


def _make_room(folder: Path, names: tuple[str, ...]) -> None:
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: is a folder")
    folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def staged(folder: Path, *names: str, keep_as: int = 1) -> Iterator[Path]:
    """Yields a scratch folder. If the block ends well, its files take the place of their namesakes in `folder`.

    `names` are the files to come: a place that cannot take them is refused before the work is done.
    The namesakes get the number `keep_as`, or the next that is free.
    """
    try:
        _make_room(folder, names)
        scratch = tempfile.TemporaryDirectory(prefix=".partial-", dir=folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror})") from None
    with scratch:
        yield Path(scratch.name)
        with uninterrupted():
            files = sorted(Path(scratch.name).iterdir())
            _set_aside(files, folder, keep_as)
            for file in files:
                os.replace(file, folder / file.name)


def write_file(path: Path, content: bytes) -> None:
    with staged(path.parent, path.name) as scratch:
        (scratch / path.name).write_bytes(content)


class _WholeRows(io.TextIOBase):
    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self._synced_s = time.monotonic()

    def write(self, text: str) -> int:
        data, start, sent = text.encode(), self._file.tell(), 0
        try:
            while sent < len(data):
                sent += self._file.write(data[sent:])
        except BaseException as error:
            with suppress(OSError):
                self._file.truncate(start + data.rfind(b"\n", 0, sent) + 1)
            if isinstance(error, OSError):
                error.filename = self._file.name
                error.add_note("The log is whole up to there")
            raise
        if time.monotonic() - self._synced_s > SYNC_S:
            self._synced_s = time.monotonic()
            with suppress(OSError):  # not every file system can
                os.fsync(self._file.fileno())
        return len(text)


@contextmanager
def new_log(path: Path, keep_as: int | None = None) -> Iterator[TextIO]:
    """Write whole rows to it. Nothing is held back, so a kill or a full disk leaves it ending on one.

    An earlier log of that name is refused, unless `keep_as` gives it a number as in `staged`.
    """
    kept = _numbered([path], keep_as)[0] if keep_as and os.path.lexists(path) else None
    try:
        _make_room(path.parent, (path.name,))
        if kept:
            os.rename(path, kept)
        file = io.FileIO(os.fspath(path), "x")
    except OSError as error:
        raise InputError(f"{path}: cannot write there ({error.strerror})") from None
    try:
        with file:
            yield cast(TextIO, _WholeRows(file))
    finally:
        with suppress(OSError):
            is_empty = not path.stat().st_size
            if kept and (is_empty or _is_same(path, kept)):
                os.replace(kept, path)
            elif kept:
                _tell_kept([kept])
            elif is_empty:  # it would only be in the way of the next try
                path.unlink()
