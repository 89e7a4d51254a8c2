"""The registers of the Pico's ADC and gates, as its interrupt uses them."""

from controller.native import ptr32, viper
from controller.record import Record, word, words
from h2board.pins import OUTPUT_COUNT
from h2board.stage import STARTING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from h2board.memory import BoardMemory

FUNCTION_PWM = 4
FUNCTION_GPIO = 5
FIRST_ADC_PIN = 26
ADC_START = 5  # EN and START_ONCE
ADC_READY = 256


class Registers(Record):
    """Kept in the memory because an address is no small integer."""

    adc_at = word()
    clock_at = word()
    feed_at = word()
    feed_value = word()
    gate_compare_at = word()
    enable_compare_at = word()
    dead_counts = word(0, 1 << 14)
    pin_function = word(0, FUNCTION_GPIO)
    pin_controls_at = words(OUTPUT_COUNT + 1)  # the enable line's first, then the gates', then 0


@viper
def select_function(mem: "BoardMemory", function: int) -> None:
    """As GPIO every pin is low, at once. A stopped PWM would freeze at either level."""
    mem.registers.pin_function = function
    at = mem.slots.registers.pin_controls_at[0]
    while mem[at]:
        ptr32(mem[at])[0] = function
        at += 1


@viper
def start_conversion(mem: "BoardMemory", pin: int) -> None:
    ptr32(mem.registers.adc_at)[0] = ((pin - FIRST_ADC_PIN) << 12) | ADC_START


@viper
def finish_conversion(mem: "BoardMemory") -> int:
    adc = ptr32(mem.registers.adc_at)
    while (adc[0] & ADC_READY) == 0:
        pass
    return adc[1]


@viper
def write_pwm(mem: "BoardMemory", outputs: int) -> None:
    """Output B is inverted and turns on later than A turns off: that gap is the dead time."""
    duty_count = outputs & 65535
    enable_count = outputs >> 16
    ptr32(mem.registers.gate_compare_at)[0] = duty_count | ((duty_count + mem.registers.dead_counts) << 16)
    ptr32(mem.registers.enable_compare_at)[0] = enable_count | (enable_count << 16)
    function = FUNCTION_PWM if mem.stage.phase >= STARTING else FUNCTION_GPIO
    if function != mem.registers.pin_function:
        select_function(mem, function)
