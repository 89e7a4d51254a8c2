import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def need(present, what):
    """A user's run goes on without it. CI must not."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def outside_data(name):
    """A third party's measurement, which is not part of the project."""
    path = Path(os.environ.get("H2LOOP_DATA", ROOT / "data"), name)
    if not path.exists():
        pytest.skip(f"needs {name}, in the folder that H2LOOP_DATA names")
    return path
