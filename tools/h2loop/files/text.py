"""Opens a text file, however it was saved."""

import codecs
import io
import locale
import sys
from pathlib import Path
from typing import TextIO

from h2loop.errors import InputError

MARKS = (  # UTF-32 first: its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gbk", "cp949")


def _encoding_of(head: bytes) -> str:
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def open_text(path: Path, limit_mb: int) -> TextIO:
    """Any line ends. Bytes of a legacy code page are kept as they are, for `readings` to decode."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a file")
        if path.stat().st_size > limit_mb * 10**6:
            raise InputError(f"{path}: larger than the limit of {limit_mb} MB")
        raw = path.open("rb")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    head = raw.peek(1024)[:1024]
    encoding = _encoding_of(head)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")) or (encoding == "utf-8-sig" and 0 in head):
        raw.close()
        raise InputError(f"{path}: not a text file; export a workbook as CSV or .xlsx")
    return io.TextIOWrapper(raw, encoding, "surrogateescape" if encoding == "utf-8-sig" else "replace")


def readings(text: str) -> list[str]:
    """What a piece of a file may say, the likeliest first. No file marks its code page."""
    raw = text.encode("utf-8", "surrogateescape")
    try:
        return [raw.decode("utf-8")]
    except UnicodeDecodeError:
        own = [locale.getencoding()] if sys.platform == "win32" else []  # what Notepad and Excel use on this computer
        return [raw.decode(page, "replace") for page in (*own, *CODE_PAGES)]


def read_text(path: Path, limit_mb: int) -> str:
    with open_text(path, limit_mb) as file:
        return readings(file.read())[0].rstrip("\x1a")
