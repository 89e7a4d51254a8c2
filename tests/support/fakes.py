"""Fake hardware for the boards that cannot be emulated, as awkward as MicroPython's source says the real one is."""

import builtins
import sys
from collections import defaultdict
from types import SimpleNamespace

from h2board.memory import BoardMemory
from h2board.pins import output_pins
from h2board.store import store_settings
from h2loop.build.linker import link
from h2loop.files.bench import Bench
from h2loop.files.template import ESP32_SENSORS, usual_wiring
from h2loop.image.boards import KINDS, bench_memory
from h2loop.image.loop import image_of
from h2loop.simulation.setup import plant_of
from plant_emulator.plant import Plant
from plant_emulator.profile import Profile
from support.runs import HERE

PERIOD = 1 << 30


class Reset(BaseException):
    pass


class Registers(defaultdict):
    def __init__(self, written=lambda at, value: None):
        super().__init__(int)
        self.written = written

    def __setitem__(self, at, value):
        super().__setitem__(at, value)
        self.written(at, value)

    def __missing__(self, at):
        return 0


class FakeBoard:
    """It powers up with every pin still switching, and with both clocks about to wrap."""

    def __init__(self, board_type, refuse_hard=None, **tables):
        sensors = ESP32_SENSORS if board_type == "esp32" else {}
        self.bench = Bench(
            board=usual_wiring(board_type).model_copy(update={"setpoint_a": 10}), sensors=sensors, **tables
        )
        self.settings = bench_memory(self.bench, None, HERE)
        store_settings(image_of(self.settings))
        self.plant = Plant(plant_of(self.bench, HERE, Profile.of([[0, 40]])))
        self.pins = output_pins(self.settings)
        self.levels = dict.fromkeys(self.pins, lambda: 0.5)  # for each pin, the share of the time that it is high
        self.now_us = PERIOD * 1000 - 50000
        self.refuse_hard, self.callback, self.adc_error = refuse_hard, None, None
        self.watchdog_ms = self.fed_us = None
        self.counts = self.plant.sense()
        self.port = KINDS[board_type].port
        self.boot()

    def boot(self):
        clock = SimpleNamespace(ticks_us=lambda: self.now_us % PERIOD)
        chip = SimpleNamespace(implementation=SimpleNamespace(_machine="Raspberry Pi Pico2 with RP2350"))
        modules = {"time": clock, "sys": chip, **self.modules()}
        importer = {"__import__": lambda name, *_: modules.get(name) or sys.modules[name]}
        self.firmware = {"__builtins__": vars(builtins) | importer, "ptr32": self.ptr32}
        source = link(["h2board.supervisor", f"h2board.ports.{self.port}"], ["Supervisor", "Driver"], "plain")
        exec(source, self.firmware)
        self.mem = BoardMemory()
        self.supervisor = self.firmware["Supervisor"](self.mem, self.firmware["Driver"])

    def ptr32(self, target):
        return target

    def is_off(self):
        return not any(level() for level in self.levels.values())

    def run(self, ticks, main_program=True):
        for _ in range(ticks):
            self.now_us += 1000
            self.counts = self.plant.sense()
            if self.callback:
                self.callback(None)
            if main_program:
                self.supervisor.watch(self.now_us // 1000 % PERIOD)
            enable, duty = (round(self.levels[pin]() * 3125) for pin in self.pins[:2])
            self.plant.advance(duty, enable)

    def convert(self, pin):
        if self.adc_error:
            raise self.adc_error
        return self.counts[[self.settings.pins.current, self.settings.pins.supply].index(pin)]

    def feed(self):
        self.fed_us = self.now_us

    def machine(self):
        """What the ports have in common."""
        board = self

        class Pin:
            OUT, ALT = 1, 2

            def __init__(self, name, mode=None, **options):
                self.number = name if isinstance(name, int) else 16 * "ABC".index(name[0]) + int(name[1:])
                if mode:
                    self.init(mode, **options)

            def init(self, mode, value=None, alt=None):
                board.levels[self.number] = board.alternate(self.number, alt) if mode == Pin.ALT else lambda: value

        class ADC:
            ATTN_11DB = 3

            def __init__(self, pin, atten=None):
                assert isinstance(pin, Pin), "a channel number leaves the pull-down on"
                assert board.port != "esp32" or atten == ADC.ATTN_11DB
                self.number = pin.number

            def read_u16(self):
                return board.convert(self.number) << 4 | board.convert(self.number) >> 8

            def read_uv(self):
                return min(max(round(board.convert(self.number) * 3300 / 4096), 142), 3100) * 1000

        class WDT:
            def __init__(self, timeout):
                board.watchdog_ms, self.feed = timeout, board.feed
                board.feed()

        def reset():
            board.callback = board.watchdog_ms = None
            raise Reset

        return SimpleNamespace(Pin=Pin, ADC=ADC, WDT=WDT, reset=reset)

    def timer(self, check):
        def init(callback, **options):
            check(**options)
            self.callback = callback

        return SimpleNamespace(init=init, deinit=lambda: setattr(self, "callback", None), source_freq=lambda: 84000000)


class Esp32(FakeBoard):
    rtc_memory = b""

    def modules(self):
        board, machine = self, self.machine()

        class PWM:
            def __init__(self, pin, freq=5000, duty_u16=32768, invert=False):
                assert freq == 20000
                self.number, self.share = pin.number, duty_u16 / 65536
                self.level = board.levels[pin.number] = lambda: 1 - self.share if invert else self.share

            def duty_u16(self, duty):
                if not 0 <= duty <= 65535:
                    raise ValueError("duty_u16 must be from 0 to 65535")
                self.share = 1 if duty == 65535 else (duty >> 5) / 2048

            def deinit(self):
                if board.levels[self.number] is self.level:  # still the pin's source, so the pin freezes
                    board.levels[self.number] = lambda: 1

        def check(mode, period, tick_hz):  # no `hard`: it would raise
            assert (mode, period / tick_hz) == (1, 0.001)

        def memory(*content):
            board.rtc_memory = content[0] if content else board.rtc_memory
            return board.rtc_memory

        def make_timer(number):
            assert number >= 0
            return self.timer(check)

        make_timer.PERIODIC = 1
        machine.Timer, machine.PWM, machine.RTC = make_timer, PWM, lambda: SimpleNamespace(memory=memory)
        return {"machine": machine}


class Pyboard(FakeBoard):
    # TIM8's outputs, on alternate function 3: the channel, and whether it is the complement.
    OUTPUTS = ((38, 1, False), (39, 2, False), (7, 1, True), (30, 2, True), (31, 3, True))
    backup = None

    def alternate(self, pin, function):
        assert function == 3
        _, number, complement = next(output for output in self.OUTPUTS if output[0] == pin)
        channel = self.channels[number]
        return lambda: abs((channel.inverted != complement) - min(channel.width / self.steps, 1))

    def modules(self):
        machine, self.channels, self.backup = self.machine(), {}, self.backup or Registers()
        control = Registers()
        control[0x40010400] = 1

        def init(prescaler, period, deadtime):
            self.steps, self.dead_s = (period + 1) * (prescaler + 1), deadtime / 168e6

        def channel(number, mode, pulse_width):
            def set_width(width):
                assert control[0x40010400] == 3, "a wrap could fall between the legs' writes"
                made.width = width & 0xFFFF  # so a small negative width is fully on

            made = self.channels[number] = SimpleNamespace(inverted=mode == 1, width=pulse_width, pulse_width=set_width)
            return made

        def check(prescaler, period):
            assert (prescaler + 1) * (period + 1) == 84000

        def make_timer(number):
            pwm = SimpleNamespace(init=init, channel=channel, source_freq=lambda: 168000000)
            return {7: self.timer(check), 8: pwm}[number]

        make_timer.PWM, make_timer.PWM_INVERTED = 0, 1
        machine.RTC = lambda: SimpleNamespace(datetime=tuple)
        stm = SimpleNamespace(
            TIM8=0x40010400, TIM_CR1=0, RTC=0x40002800, RTC_BKP19R=0x9C, mem16=control, mem32=self.backup
        )
        return {"machine": machine, "pyb": SimpleNamespace(Timer=make_timer, udelay=lambda us: None), "stm": stm}


class Pico2(FakeBoard):
    """The RP2350's registers, at their addresses in the pico-sdk. Any other address is an error."""

    IO, ADC, PWM, TIMER, WATCHDOG = 0x40028000, 0x400A0000, 0x400A8000, 0x400B0000, 0x400D8000
    registers = None

    def pwm_level(self, pin):
        base = self.PWM + (pin >> 1 & 7) * 0x14
        csr, compare, top = (self.registers[base + offset] for offset in (0, 0xC, 0x10))
        assert self.registers[self.PWM + 0x2000 + 0xF0] >> (pin >> 1 & 7) & 1
        assert (top + 1) * (2 if csr & 2 else 1) == 150e6 / 20000
        return abs((csr >> 2 + (pin & 1) & 1) - min((compare >> 16 * (pin & 1) & 0xFFFF) / (top + 1), 1))

    def written(self, at, value):
        assert at & ~0x3FFF in (self.IO, self.ADC, self.PWM, self.WATCHDOG)
        if at & ~0x3FFF == self.IO:
            pin = (at - self.IO - 4) // 8
            self.levels[pin] = {4: lambda: self.pwm_level(pin), 5: lambda: 0}[value]
        elif at == self.ADC:
            self.registers.update({at: 256, at + 4: self.counts[value >> 12]})
        elif at == self.WATCHDOG + 4:
            assert value == 100000  # unlike the RP2040, it counts once a microsecond
            self.feed()
        elif at == self.WATCHDOG + 0x3000 and value == 1 << 30:
            self.watchdog_ms = None

    def ptr32(self, target):
        board = self

        class Pointer:
            def __getitem__(self, word):
                return board.now_us % 2**31 if target == board.TIMER + 0x28 else board.registers[target + 4 * word]

            def __setitem__(self, word, value):
                board.registers[target + 4 * word] = value

        return Pointer() if isinstance(target, int) else target

    def modules(self):
        def check(period, tick_hz, hard):
            if self.refuse_hard:
                raise self.refuse_hard
            assert (hard, period / tick_hz) == (True, 0.001)

        machine = self.machine()
        machine.mem32 = self.registers = self.registers or Registers(self.written)
        machine.freq, machine.Timer = lambda: 150000000, lambda: self.timer(check)
        return {"machine": machine}


FAKES = {"esp32": Esp32, "pyboard": Pyboard, "pico2": Pico2}
