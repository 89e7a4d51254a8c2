"""The learned detector: compare the reading with the virtual sensor, and stand in for a bad one."""

from controller.fault import UNCALIBRATED, WATCHING, await_recovery, estimate_fault, raise_alarm
from controller.native import magnitude, viper
from controller.record import Record, word
from controller.virtual import predict_current, weigh_jolt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from controller.memory import Memory

ALARM_SAMPLES = 4  # a single wild sample is ridden out, not reported


class Coverage(Record):
    """The calibrated range."""

    current_low_q15 = word(0, 1 << 15)
    current_high_q15 = word(0, 1 << 16)
    supply_low_q15 = word(0, 1 << 15)
    supply_high_q15 = word(0, 1 << 16)
    position_gain = word(0, 1 << 15)  # 2^25 / the span of the currents


@viper
def is_calibrated(mem: "Memory", reference_q15: int, supply_q15: int) -> bool:
    # The differences are all positive exactly when none has its sign bit set.
    return (
        (reference_q15 - mem.coverage.current_low_q15)
        | (mem.coverage.current_high_q15 - reference_q15)
        | (supply_q15 - mem.coverage.supply_low_q15)
        | (mem.coverage.supply_high_q15 - supply_q15)
    ) >= 0


@viper
def follow_outside_range(mem: "Memory", current_q15: int, virtual_q15: int) -> int:
    """No alarm is raised or ended here. The model follows the reading unless that is known bad."""
    mem.fault.watch = UNCALIBRATED
    mem.fault.suspicion = 0
    if mem.fault.flagged == 0:
        virtual_q15 = current_q15
        mem.virtual.current_q23 = current_q15 << 8
    elif virtual_q15 < 0:
        virtual_q15 = 0  # a soft start conducts one way only
        mem.virtual.current_q23 = 0
    return virtual_q15


@viper
def weigh_evidence(mem: "Memory", current_q15: int, residual_q15: int, estimate_q15: int) -> None:
    if magnitude(residual_q15) > mem.detection.min_fault_q15 + mem.fault.margin_q15:
        if mem.fault.suspicion < ALARM_SAMPLES - 1:
            mem.fault.suspicion += 1
        else:
            raise_alarm(mem)
    elif mem.fault.suspicion:
        mem.fault.suspicion -= 1
    elif mem.fault.flagged:
        await_recovery(mem, current_q15, estimate_q15)


@viper
def check_against_virtual(mem: "Memory", current_q15: int, supply_q15: int, reference_q15: int) -> int:
    """Look for a fault, and return the current that both the error and F are formed from."""
    virtual_q15 = predict_current(mem, supply_q15)
    mem.fault.margin_q15 = weigh_jolt(mem, supply_q15) + mem.drift.doubt_q15
    if is_calibrated(mem, reference_q15, supply_q15):
        mem.fault.watch = WATCHING
    else:
        virtual_q15 = follow_outside_range(mem, current_q15, virtual_q15)
    residual_q15 = current_q15 - virtual_q15
    mem.fault.residual_q15 = residual_q15
    estimate_q15 = estimate_fault(mem, residual_q15)
    if mem.fault.watch == WATCHING:
        weigh_evidence(mem, current_q15, residual_q15, estimate_q15)
    # The stand-in starts with the first suspect sample, so a jump never reaches the F window.
    if mem.detection.accommodate and mem.fault.flagged | mem.fault.suspicion:
        return virtual_q15
    return current_q15
