"""The emulated chip, with a USB host. It serves as a serial port whose clock is the emulated one."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import UF2_BLOCK_SIZE, decode_block
from rp2040py.memory_map import FLASH_START_ADDRESS
from rp2040py.simulator import Simulator
from rp2040py.usb.cdc import USBCDC
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from h2loop.emulated_pico.speed import Batches
from h2loop.errors import BoardError, InputError

FLASH_BYTES = 2 << 20
RP2040_FAMILY = (0xE48BFF56).to_bytes(4, "little")
READ_WAIT_S = 0.02
BOOT_S = 5.0


def flash_of_uf2(path: Path) -> bytes:
    flash = bytearray(b"\xff" * FLASH_BYTES)
    try:
        with path.open("rb") as file:
            content = file.read(2 * FLASH_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        if not content or len(content) % UF2_BLOCK_SIZE or content[28:32] != RP2040_FAMILY:
            raise ValueError
        for at in range(0, len(content), UF2_BLOCK_SIZE):
            block = decode_block(content[at : at + UF2_BLOCK_SIZE])
            start = block.flash_address - FLASH_START_ADDRESS
            if not 0 <= start <= FLASH_BYTES - len(block.payload):
                raise ValueError
            flash[start : start + len(block.payload)] = block.payload
    except ValueError:
        raise InputError(f"{path}: not a whole UF2 image for a Pico or a Pico W (RP2040)") from None
    return bytes(flash)


class Pico:
    """Time passes only in `run` and in a `read` that has to wait."""

    def __init__(self, flash: bytes) -> None:
        self._simulator = Simulator()
        self.chip: Any = self._simulator.rp2040
        self.chip.load_bootrom(BOOTROM_B1)
        self.chip.logger = ConsoleLogger(LogLevel.ERROR)
        self.chip.flash[: len(flash)] = flash
        self.chip.core.pc = FLASH_START_ADDRESS
        self.inbox = bytearray()
        self.is_connected = False
        self.resets = 0
        self._outbox = bytearray()
        self._room = 0  # in the packet that the chip is waiting for
        self._wake_on_input = False
        self._pause = self.chip.clock.create_alarm(self._simulator.stop)
        self._batches = Batches(self._simulator)
        self._plug_in()
        self.emulate_pwm_edges(False)

    def _plug_in(self) -> None:
        usb = self.chip.usb_ctrl
        self._cdc = USBCDC(usb)
        answer_poll, forget_device = usb.on_endpoint_read, usb.on_reset

        def polled(endpoint: int, size: int) -> None:
            # The library's host sends empty packets when it has nothing. A real one does not, and they cost time.
            if endpoint == self._cdc._out_endpoint:
                self._room = size
                self._send()
            else:
                answer_poll(endpoint, size)

        def dropped_off() -> None:
            self.is_connected, self._room = False, 0
            self.resets += 1
            self._outbox.clear()
            forget_device()

        def received(data: bytes) -> None:
            self.inbox += data
            if self._wake_on_input:
                self._simulator.stop()

        def enumerated() -> None:
            self.is_connected = True

        usb.on_endpoint_read, usb.on_reset = polled, dropped_off
        self._cdc.on_serial_data, self._cdc.on_device_connected = received, enumerated

    def _send(self) -> None:
        if self._room and self._outbox:
            packet, self._outbox, self._room = self._outbox[: self._room], self._outbox[self._room :], 0
            self.chip.usb_ctrl.endpoint_read_done(self._cdc._out_endpoint, packet)

    def emulate_pwm_edges(self, wanted: bool) -> None:
        """They are slow, and the registers work without them."""
        for pwm in self.chip.pwm.channels:
            for alarm in (pwm.alarm_a, pwm.alarm_b, pwm.alarm_bottom):
                alarm.enable = wanted

    def clock_s(self) -> float:
        return float(self.chip.clock.nanos) / 1e9

    def flash(self) -> bytes:
        return bytes(self.chip.flash[:FLASH_BYTES])

    def run(self, duration_s: float, until_input: bool = False) -> None:
        self._wake_on_input = until_input
        self._pause.schedule(duration_s * 1e9)
        self._simulator.stopped = False
        while not self._simulator.stopped:
            self._batches.run_one()
        self._pause.cancel()

    def wait_for(self, condition: Callable[[], object], most_s: float, step_s: float = 0.001) -> float:
        """Returns how long it took."""
        started_s = self.clock_s()
        while not condition():
            if self.clock_s() - started_s > most_s:
                raise BoardError(f"the emulated Pico did not get there in {most_s:g} s: {bytes(self.inbox[-200:])!r}")
            self.run(step_s)
        return self.clock_s() - started_s

    def boot(self) -> None:
        self.wait_for(lambda: self.is_connected, BOOT_S, 0.01)
        self.run(0.05)

    @property
    def in_waiting(self) -> int:
        return len(self.inbox)

    def read(self, size: int = 1) -> bytes:
        end_s = self.clock_s() + READ_WAIT_S
        while len(self.inbox) < size and self.clock_s() < end_s - 1e-6:
            self.run(end_s - self.clock_s(), until_input=True)
        data = bytes(self.inbox[:size])
        del self.inbox[:size]
        return data

    def write(self, data: bytes) -> int:
        self._outbox += data
        self._send()
        return len(data)
