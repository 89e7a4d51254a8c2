"""A private line from one h2loop program to the one that holds a board's port.

On POSIX it is a socket file in a folder that only this user can enter. On Windows it is a named pipe, and each side
proves that it can read a key in this user's profile. It carries bytes, never pickles.
"""

import hashlib
import os
import re
import stat
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Connection, Listener, answer_challenge, deliver_challenge
from pathlib import Path

POSIX_FOLDER = "/tmp/h2loop-{}"
LONGEST_MESSAGE = 4096
LINGER_S = 2.0  # for a visitor to finish, once the holder is done
GONE = (OSError, EOFError, AuthenticationError)

Answer = Callable[[bytes], bytes]


def _folder() -> Path:
    """It depends on no variable that one terminal may have and another lack."""
    if os.name == "nt":
        folder = Path.home() / "AppData" / "Local" / "h2loop"
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    folder = Path(POSIX_FOLDER.format(os.getuid()))
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} must be a folder that only you can use")
    return folder


def _needs_key() -> bool:
    return os.name == "nt"


def names_of(device: str) -> list[str]:
    """A port's own names on POSIX. macOS offers each port as /dev/cu.X and as /dev/tty.X."""
    path = os.path.realpath(device)
    pair = re.fullmatch(r"(.*)/(?:cu|tty)\.([^/]+)", path)
    return [f"{pair[1]}/{kind}.{pair[2]}" for kind in ("cu", "tty")] if pair else [path]


def _places(device: str) -> tuple[str, Path]:
    """The address and the key's file. Every name of a port leads to the same."""
    folder = _folder()
    port = device.upper().removeprefix("\\\\.\\") if os.name == "nt" else names_of(device)[0]
    name = hashlib.sha256(os.fsencode(f"{folder} {port}")).hexdigest()[:24]
    return rf"\\.\pipe\h2loop-{name}" if os.name == "nt" else str(folder / name), folder / f"{name}.key"


def call(device: str) -> Connection | None:
    """A line to the port's holder, if it has one."""
    try:
        address, key_file = _places(device)
        return Client(address, authkey=key_file.read_bytes() if _needs_key() else None)
    except GONE:
        return None


class _Switchboard:
    def __init__(self, device: str, answer: Answer) -> None:
        self._answer = answer
        self._address, key_file = _places(device)
        self._key = os.urandom(32) if _needs_key() else None
        if self._key:
            key_file.write_bytes(self._key)
        if os.name != "nt":
            Path(self._address).unlink(missing_ok=True)  # left by a holder that was killed
        self._listener = Listener(self._address, backlog=64)
        self._closing = self._closed = False
        self._visits: list[threading.Thread] = []
        self._operator = threading.Thread(target=self._accept, daemon=True)
        self._operator.start()

    def _accept(self) -> None:
        while not self._closing:
            try:
                line = self._listener.accept()
            except OSError:
                time.sleep(0.05)
                continue
            visit = threading.Thread(target=self._serve, args=(line,), daemon=True)
            visit.start()
            self._visits = [visit, *filter(threading.Thread.is_alive, self._visits)]

    def _serve(self, line: Connection) -> None:
        with suppress(*GONE), line:
            if self._key:
                deliver_challenge(line, self._key)
                answer_challenge(line, self._key)
            while True:
                request = line.recv_bytes(LONGEST_MESSAGE)
                if self._closed:  # the port may be another's by now
                    return
                line.send_bytes(self._answer(request))

    def _await_visits(self, longest_s: float) -> None:
        end_s = time.monotonic() + longest_s
        for visit in self._visits:
            visit.join(max(end_s - time.monotonic(), 0))

    def close(self) -> None:
        self._await_visits(LINGER_S)  # still listening, because a stop may come meanwhile
        self._closing = True
        with suppress(*GONE):
            Client(self._address).close()  # nothing else wakes `accept`
        self._operator.join(1)
        with suppress(OSError):
            self._listener.close()
        self._await_visits(LINGER_S / 4)
        self._closed = True


@contextmanager
def answering(device: str, answer: Answer, warn: Callable[[OSError], None]) -> Iterator[None]:
    """For the program that holds the port. Each visitor is answered in a thread of its own."""
    switchboard = None
    try:
        switchboard = _Switchboard(device, answer)
    except OSError as error:
        warn(error)
    try:
        yield
    finally:
        if switchboard:
            switchboard.close()
