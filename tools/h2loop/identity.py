"""Which board is at the prompt, and whether its main.py is a user's own."""

import re
from dataclasses import dataclass
from typing import Any

from h2loop.build.images import ARCHITECTURES, main_py
from h2loop.errors import BoardError
from h2loop.image.boards import KINDS

MPY_FORMAT = (6, 3)  # what the pinned mpy-cross writes: MicroPython 1.23 and later
STOCK_MAIN = b"# main.py -- put your code here!"  # all that a new pyboard's holds
# A build may name the package, as in ESP32-PICO-D4, or its options. The S2 and the S3 are other chips.
ORIGINAL_ESP32 = re.compile(r" with ESP32(-(?!S[23])\S+)?$")


@dataclass(frozen=True)
class Identity:
    machine: str
    version: tuple[int, ...]
    architecture: str | None  # None if it has no native code emitter
    type: str | None  # None if there is no driver for it

    def __str__(self) -> str:
        return f"{self.machine}, MicroPython {'.'.join(map(str, self.version))}, {self.architecture or 'bytecode'}"


def _type_of(platform: str, machine: str, architecture: str | None) -> str | None:
    if architecture is None:
        return None
    if platform == "rp2":
        return "pico2" if "RP2350" in machine else "pico"
    if platform == "pyboard" and machine.startswith("PYBv1"):
        return "pyboard"
    return "esp32" if platform == "esp32" and architecture == "xtensawin" and ORIGINAL_ESP32.search(machine) else None


def identify(transport: Any) -> Identity:
    """Refuses a MicroPython that cannot run the firmware."""
    transport.exec("import sys\ni = sys.implementation")
    platform, version, machine, mpy = transport.eval(
        "(sys.platform, tuple(i.version[:3]), getattr(i, '_machine', sys.platform), getattr(i, '_mpy', 0))"
    )
    architecture = ARCHITECTURES.get(mpy >> 10 & 15)
    found = Identity(machine, version, architecture, _type_of(platform, machine, architecture))
    least = KINDS[found.type].least_version if found.type else (1, 23)
    if version < least:
        raise BoardError(f"{found}: needs MicroPython {least[0]}.{least[1]} or later, from micropython.org/download")
    if (mpy & 255, mpy >> 8 & 3) != MPY_FORMAT:
        raise BoardError(f"{found}: takes a newer .mpy format than this h2loop writes")
    return found


def has_own_main(transport: Any) -> bool:
    if not transport.fs_exists("main.py"):
        return False
    mark = main_py().splitlines()[0]
    start = transport.eval(f"open('main.py', 'rb').read({len(mark)})")
    return start != mark and (len(start) == len(mark) or start.strip() not in (STOCK_MAIN, b""))
