"""The firmware's records, after the controller's. Each is declared beside the code that owns it.

The main program writes single words only, so it needs no lock against the tick.
"""

from controller.memory import Memory
from h2board.climb import Climb
from h2board.findings import Findings
from h2board.gates import Gates, Gating
from h2board.guard.beat import Beat
from h2board.guard.ceiling import Ceiling
from h2board.guard.echo import Echo
from h2board.guard.floor import Floor
from h2board.guard.outliers import Outliers
from h2board.image import Retired, Units
from h2board.limiter import Limiter
from h2board.log import Log
from h2board.pins import Pins
from h2board.ports.rp2_registers import Registers
from h2board.probe import Probe
from h2board.protection import Limits
from h2board.pwm import Modulator, Pwm
from h2board.readings import Readings, Sensors
from h2board.response import Load, Response
from h2board.seek import Seek
from h2board.sequence import Sequence, Starting
from h2board.source import Retry, Source
from h2board.stage import Stage
from h2board.timing import Clock, Timing
from h2board.tracker import Tracker
from h2board.trial import Trial
from h2board.zero_test import Zero


class BoardMemory(Memory):
    # Settings. With the controller's they form the image that a host loads and a board stores.
    sensors = Sensors()
    limits = Limits()
    starting = Starting()
    timing = Timing()
    pwm = Pwm()
    source = Source()

    # State.
    stage = Stage()
    trial = Trial()
    readings = Readings()
    sequence = Sequence()
    modulator = Modulator()
    response = Response()
    outliers = Outliers()
    beat = Beat()
    echo = Echo()
    ceiling = Ceiling()
    floor = Floor()
    clock = Clock()
    log = Log()
    registers = Registers()
    gating = Gating()
    probe = Probe()
    zero = Zero()
    seek = Seek()
    load = Load()
    findings = Findings()
    tracker = Tracker()
    limiter = Limiter()
    climb = Climb()
    retry = Retry()

    # Settings that the tick does not need.
    pins = Pins()
    gates = Gates()
    units = Units()
    retired = Retired()
