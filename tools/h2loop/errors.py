"""Failures that the user is told about in one message, with the exit status of each."""

import re


def printable(text: str) -> str:
    """Spells out control characters, so that text from a file cannot act on the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


class H2loopError(Exception):
    exit_status = 1


class CheckFailed(H2loopError):
    exit_status = 1


class InputError(H2loopError):
    exit_status = 2


class BoardError(H2loopError):
    exit_status = 3
