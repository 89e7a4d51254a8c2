"""The calibration that a command is to use."""

from pathlib import Path

from h2loop.errors import InputError
from h2loop.files.calibration import Calibration, read_calibration
from h2loop.files.scenario import COMMISSION as COMMISSION
from h2loop.files.scenario import Scenario
from h2loop.files.sections import Loop
from h2loop.files.validate import beside


def calibration_for(loop: Loop, path: Path, given: Path | None) -> Calibration | None:
    """One from the command line goes before the one that the file names."""
    if given is not None:
        return read_calibration(given)
    if loop.calibration != COMMISSION:
        return None if loop.calibration is None else read_calibration(beside(path, loop.calibration))
    if not isinstance(loop, Scenario):
        raise InputError(f"{path}: calibration: a real stack needs a file, from `h2loop commission --port`")
    from h2loop.commissioning.calibrate import accepted, commission_emulated  # scipy.signal is slow to import

    return accepted(commission_emulated(loop, path, loop.seed))
