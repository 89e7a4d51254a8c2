"""The host's tools. Its public surface is the command line (docs/commands.md) and the names here (docs/python.md)."""

from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["H2loopError", "Trace", "commission", "simulate"]

if TYPE_CHECKING:
    from h2loop.api import Trace, commission, simulate
    from h2loop.errors import H2loopError
else:

    def __getattr__(name: str) -> Any:
        """On first use, so that `h2loop --help` loads no library."""
        if name not in __all__:
            raise AttributeError(f"module 'h2loop' has no attribute {name!r}")
        from importlib import import_module

        return getattr(import_module("h2loop.errors" if name == "H2loopError" else "h2loop.api"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
