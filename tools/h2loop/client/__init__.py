"""A board that runs a bench, as the host sees it. `connection` is the public face of it."""

from h2loop.client.board import Board, Status
from h2loop.client.stream import Stream

__all__ = ["Board", "Status", "Stream"]
