"""Reads a file as a scenario would."""

from pathlib import Path

from h2loop.files.profiles import setpoint_of, supply_of
from h2loop.files.scenario import Scenario


def read_profile(folder, content, table="supply", **keys):
    """Times and values. `content` is the file's text or bytes, or its path."""
    file = content if isinstance(content, Path) else folder / "log.csv"
    if not isinstance(content, Path):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
    tables = {"setpoint": {"steps": [[0, 1]]}, table: {"file": str(file), **keys}}
    profile = (supply_of if table == "supply" else setpoint_of)(
        Scenario.model_validate({"duration_s": 1, **tables}), folder / "s.toml"
    )
    return list(profile.times_s), list(profile.values)
