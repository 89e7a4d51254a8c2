"""What all detectors share: the fault estimate, and the end of an alarm."""

from controller.layout import (
    CALM,
    CALM_READING_Q15,
    ESTIMATE_Q23,
    ESTIMATE_SHIFT,
    FAULT,
    MIN_FAULT_Q15,
    RECOVERY_SAMPLES,
)
from controller.native import Words, magnitude, viper


@viper
def estimate_fault(mem: Words, residual_q15: int) -> int:
    """f_hat, low-passed: the residual holds u, so unfiltered it would close an algebraic loop."""
    estimate_q23 = mem[ESTIMATE_Q23]
    estimate_q23 += ((residual_q15 << 8) - estimate_q23) >> mem[ESTIMATE_SHIFT]
    mem[ESTIMATE_Q23] = estimate_q23
    return (estimate_q23 + 128) >> 8


@viper
def raise_alarm(mem: Words) -> None:
    mem[FAULT] = 1
    mem[CALM] = 0


@viper
def await_recovery(mem: Words, current_q15: int, estimate_q15: int) -> None:
    """End the alarm once f_hat has stayed under half the threshold, so that it cannot chatter."""
    if magnitude(estimate_q15) << 1 > mem[MIN_FAULT_Q15]:
        mem[CALM] = 0
    # A reading that is stuck on the setpoint looks well too, so only one that flickers counts.
    elif current_q15 != mem[CALM_READING_Q15]:
        mem[CALM_READING_Q15] = current_q15
        mem[CALM] += 1
        if mem[CALM] > mem[RECOVERY_SAMPLES]:
            mem[FAULT] = 0
