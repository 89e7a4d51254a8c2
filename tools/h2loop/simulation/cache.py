"""Keeps compiled code between runs, in the user's cache folder.

An entry is a folder with one module, named by a hash of all that went into it. Another process
compiles it under a scratch name, and it is renamed when whole. So two runs at once never see half
of one, and Ctrl-C need not wait for the compiler.
"""

import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from types import ModuleType

from h2loop.build.kept import cache_root
from h2loop.console import console, warn

UNUSED_S = 30 * 86400  # then an entry is removed


def cache_folder() -> Path:
    return cache_root() / "compiled"


def _file_of(entry: Path, name: str) -> Path:
    return entry / f"{name}.py"


def _imported(name: str, file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)  # Numba finds it again by its name
    spec.loader.exec_module(module)
    return module


@contextmanager
def _waiting(text: str) -> Iterator[None]:
    output = console(stderr=True)
    if not output.is_terminal:
        output.print(text)
    with output.status(text) if output.is_terminal else nullcontext():
        yield


def _build(entry: Path, source: str, label: str) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=entry.parent) as scratch:
        built = Path(scratch, entry.name)
        built.mkdir()
        _file_of(built, entry.name).write_text(source, "utf-8")
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, [str(built), *sys.path]))}
        program = f"import gc; gc.disable(); import {entry.name}"  # collecting takes a quarter of the time
        with _waiting(f"Compiling {label}, which is kept for later runs"):
            # If it fails, importing the module here does the same work and gives the reason.
            subprocess.run([sys.executable, "-P", "-c", program], env=environment, capture_output=True)
        with suppress(OSError):  # another run was quicker
            built.rename(entry)
    for other in entry.parent.iterdir():
        with suppress(OSError):
            if other.stat().st_mtime < time.time() - UNUSED_S:
                shutil.rmtree(other)


def _through(folder: Path, name: str, source: str, label: str) -> ModuleType:
    entry = folder / name
    if entry.is_dir():
        os.utime(entry)
        with suppress(Exception):  # damaged, in whatever way
            if _file_of(entry, name).read_text("utf-8") == source:
                return _imported(name, _file_of(entry, name))
        shutil.rmtree(entry, ignore_errors=True)  # another run may be at it too
    _build(entry, source, label)
    return _imported(name, _file_of(entry, name))


def cached_module(source: str, depends_on: str, label: str) -> ModuleType:
    """Imports `source`, which compiles with Numba's `cache=True`."""
    name = "h2loop_" + hashlib.sha256((depends_on + source).encode()).hexdigest()[:24]
    try:
        return _through(cache_folder(), name, source, label)
    except OSError as error:
        warn(f"cannot keep {label} compiled in {cache_folder()} ({error.strerror}); set H2LOOP_CACHE to another folder")
    with tempfile.TemporaryDirectory() as folder:
        return _through(Path(folder), name, source, label)
