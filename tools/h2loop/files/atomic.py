"""Writing so that what was there before is either kept whole or replaced whole."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from h2loop.errors import InputError


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds a Ctrl-C back until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []
    before = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        raise KeyboardInterrupt


@contextmanager
def staged(folder: Path, *names: str) -> Iterator[Path]:
    """Yields a scratch folder. If the block ends well, its files replace their namesakes in `folder`.

    `names` are the files to come: a place that cannot take them is refused before the work is done.
    """
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: is a folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".partial-", dir=folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror})") from None
    with scratch:
        yield Path(scratch.name)
        with uninterrupted():
            for file in sorted(Path(scratch.name).iterdir()):
                os.replace(file, folder / file.name)


def write_file(path: Path, content: bytes) -> None:
    with staged(path.parent, path.name) as scratch:
        (scratch / path.name).write_bytes(content)
