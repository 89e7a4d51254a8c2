"""The tick: ADC counts in, PWM counts out. The same one serves simulation, HIL and the bench."""

from controller.native import viper
from controller.update import rest, step
from h2board.log import open_record, write_record
from h2board.protection import check_loop, check_readings, is_unaided, note_collapse
from h2board.pwm import modulate
from h2board.readings import current_of, supply_of
from h2board.sequence import await_start, follow_sequence
from h2board.stage import OFF, PAUSED, STARTING, trip

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory


@viper
def regulate(mem: "BoardMemory", current_q15: int, supply_q15: int) -> int:
    """Step the controller and check what it did. Returns a cause, or 0."""
    unaided = is_unaided(mem)
    if unaided:
        note_collapse(mem, current_q15)
    if mem.response.collapsed == 0:
        step(mem, current_q15, supply_q15)
    return check_loop(mem, current_q15, supply_q15, unaided)


@viper
def supervise(mem: "BoardMemory", current_q15: int, supply_q15: int) -> int:
    """While armed. Returns a cause, or 0."""
    cause = check_readings(mem, current_q15, supply_q15)
    if cause == 0:
        if mem.stage.phase == PAUSED:
            cause = await_start(mem, current_q15, supply_q15)
        else:
            follow_sequence(mem, current_q15, supply_q15)
            if mem.stage.phase != PAUSED:
                cause = regulate(mem, current_q15, supply_q15)
    return cause


@viper
def tick(mem: "BoardMemory", current_count: int, supply_count: int) -> int:
    """Counts are 0 to 4095. Returns the duty count, with the enable count 16 bits above it."""
    record = open_record(mem)
    current_q15 = current_of(mem, current_count)
    supply_q15 = supply_of(mem, supply_count)
    if mem.stage.phase != OFF:
        cause = supervise(mem, current_q15, supply_q15)
        if cause:
            trip(mem, cause)
    duty_q16 = 0
    outputs = 0
    if mem.stage.phase >= STARTING:
        duty_q16 = mem.law.duties_q16[0]
        outputs = modulate(mem, duty_q16)
    else:
        rest(mem)
    write_record(mem, record, current_q15, supply_q15, duty_q16, outputs)
    return outputs
