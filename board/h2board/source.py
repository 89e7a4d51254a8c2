"""What feeds the converter, and when it is worth another start after that has collapsed.

Time is counted in slots of about an eighth of a second.
"""

from controller.native import larger, smaller, viper
from controller.record import Record, word
from controller.scales import CURRENT_MAX_Q15, SUPPLY_MAX_Q15

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory

STIFF = 0  # never tracked
SUPPLY = 1  # tracked once it has collapsed
PANEL = 2

MOST_FAILURES = 3
LONGEST_SLOTS = 1 << 14
DAWN_SLOTS = 3  # a panel that takes this long to rise to resume_supply_v is not worth a start yet
FORGIVEN_SLOTS = 256  # a run this long takes one failure off


class Source(Record):
    kind = word(STIFF, PANEL)
    lowest_q15 = word(0, CURRENT_MAX_Q15)  # the stage rests rather than run below this
    gain_q12 = word(0, 32767)  # steps of input current that are given up for each step of the supply


class Retry(Record):
    failures = word(0, MOST_FAILURES)  # collapses that tracking could not prevent
    held = word(0, 1)  # the next start must wait
    slots = word(0, 2 * LONGEST_SLOTS)  # of that wait, or of the run since
    creeping = word(0, DAWN_SLOTS)
    bottom_q15 = word(0, SUPPLY_MAX_Q15)  # just under where the collapse ended
    # The open voltage:
    started_q15 = word(0, SUPPLY_MAX_Q15)  # before the last start,
    failed_q15 = word(0, SUPPLY_MAX_Q15)  # where it settled after the collapse (0 until then),
    last_q15 = word(0, SUPPLY_MAX_Q15)  # and when it was last looked at


@viper
def hold_start(mem: "BoardMemory", failures: int, failed_q15: int) -> None:
    mem.retry.failures = smaller(failures, MOST_FAILURES)
    mem.retry.held = 1
    mem.retry.slots = 0
    mem.retry.last_q15 = 0
    mem.retry.failed_q15 = failed_q15


@viper
def weigh_light(mem: "BoardMemory", open_q15: int) -> None:
    """A panel's open voltage gains 3 % for each doubling of the light, so more light shows without a start.

    It also falls with heat, and a supply's never changes. So time alone brings a start too: 8 s, 4 min, 35 min.
    """
    failures = mem.retry.failures
    brighter = open_q15 - mem.retry.failed_q15 > open_q15 >> (5 if failures == 1 else 4)
    if mem.retry.failed_q15 == 0:
        mem.retry.failed_q15 = larger(open_q15, 1)
        if open_q15 + (open_q15 >> 5) < mem.retry.started_q15:  # it is still dark, so a quick try would be wasted
            mem.retry.failures = larger(failures, 2)
    elif brighter or mem.retry.slots >= smaller(2 << (failures * 5), LONGEST_SLOTS):
        mem.retry.held = 0
        mem.retry.slots = 0


@viper
def await_light(mem: "BoardMemory", open_q15: int) -> None:
    """Once a slot, while paused. A voltage counts once it has stopped rising: for 0.5 s, 2 s or 8 s."""
    if mem.retry.held:
        slots = mem.retry.slots + 1
        mem.retry.slots = slots if slots < 2 * LONGEST_SLOTS else LONGEST_SLOTS
        if slots & ((1 << (mem.retry.failures << 1) if mem.retry.failed_q15 else 2) - 1) == 0:
            if open_q15 <= mem.retry.last_q15 + (open_q15 >> 8):
                weigh_light(mem, open_q15)
            mem.retry.last_q15 = open_q15
    elif open_q15 > mem.starting.pause_supply_q15 and open_q15 < mem.starting.resume_supply_q15:
        mem.retry.creeping += 1
        if mem.retry.creeping == DAWN_SLOTS:
            mem.retry.creeping = 0
            if mem.source.kind == PANEL:
                hold_start(mem, 2, open_q15)
    else:
        mem.retry.creeping = 0


@viper
def falls_by_itself(mem: "BoardMemory", supply_q15: int) -> bool:
    """While paused. A supply that the load brought down stops falling when the gates go off."""
    quiet = mem.sequence.quiet
    if quiet <= 4:
        mem.retry.bottom_q15 = larger(supply_q15 - (supply_q15 >> 5), (mem.starting.pause_supply_q15 * 3) >> 2)
    return quiet > 4 and quiet < mem.starting.rest_ticks and supply_q15 < mem.retry.bottom_q15


@viper
def forgive(mem: "BoardMemory") -> None:
    """Once a slot, while the stage runs."""
    mem.retry.slots += 1
    if mem.retry.slots >= FORGIVEN_SLOTS:
        mem.retry.slots = 0
        mem.retry.failures = larger(mem.retry.failures - 1, 0)
