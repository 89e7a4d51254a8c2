"""The host's side of the framing. The board's is h2board.framing; tests hold each against the other."""

import re
from binascii import crc_hqx

from h2board.framing import ESCAPE, ESCAPE_BIT, FLAG, FRAME_MAX, LAST_CONTROL

_FLAG = bytes([FLAG])
_ESCAPED = {bytes([byte]): bytes([ESCAPE, byte ^ ESCAPE_BIT]) for byte in (*range(1, LAST_CONTROL + 1), FLAG, ESCAPE)}
_PLAIN = {pair: byte for byte, pair in _ESCAPED.items()}
_TO_ESCAPE = re.compile(b"|".join(map(re.escape, _ESCAPED)))
_TO_UNESCAPE = re.compile(b"|".join(map(re.escape, _PLAIN)))


def frame_of(message: bytes) -> bytes:
    body = message + crc_hqx(message, 0xFFFF).to_bytes(2, "big")
    return _FLAG + _TO_ESCAPE.sub(lambda found: _ESCAPED[found[0]], body) + _FLAG


class Deframer:
    """Skips all that is not a sound frame: boot text, tracebacks, damage."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *pieces, rest = (self._rest + data).split(_FLAG)
        self._rest = rest[-2 * FRAME_MAX :]
        bodies = [_TO_UNESCAPE.sub(lambda found: _PLAIN[found[0]], piece) for piece in pieces if piece]
        return [body[:-2] for body in bodies if len(body) >= 4 and crc_hqx(body, 0xFFFF) == 0]
