"""From ADC counts to the controller's scales."""

from controller.native import viper
from controller.record import Record, word
from controller.scales import SUPPLY_MAX_Q15

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory

ADC_MAX = 4095


class Sensors(Record):
    """Q15 = (count * gain + zero) >> 12. Each term is under 2^29."""

    current_gain = word(-1 << 17, 1 << 17)
    current_zero = word(-1 << 29, 1 << 29)
    supply_gain = word(0, 1 << 17)
    supply_zero = word(-1 << 29, 1 << 29)
    sawtooth_gain = word(0, 1 << 10)  # counts to take off at the top of a tooth, in Q14 / 1023; 0 for none
    stack_gain = word(0, 1 << 17)  # to the supply's scale; 0 without a third sensor
    stack_zero = word(-1 << 29, 1 << 29)


class Readings(Record):
    stack_count = word(0, ADC_MAX)  # of the stack's voltage; set before the tick, where that is wired
    stack_q15 = word(0, SUPPLY_MAX_Q15)


@viper
def current_of(mem: "BoardMemory", count: int) -> int:
    return (count * mem.sensors.current_gain + mem.sensors.current_zero) >> 12


@viper
def supply_of(mem: "BoardMemory", count: int) -> int:
    supply_q15 = (count * mem.sensors.supply_gain + mem.sensors.supply_zero) >> 12
    return supply_q15 if supply_q15 > 0 else 0
