"""The intelligent proportional (iP) law, with its reference and its limits."""

from controller.layout import (
    COMMAND_MAX_Q16,
    COMMAND_Q16,
    DUTY_MAX_Q16,
    DUTY_MIN_Q16,
    DUTY_Q16,
    ERROR_GAIN,
    FEED_FORWARD,
    GAIN_HALF,
    GAIN_SHIFT,
    OLDER_DUTY_Q16,
    OUTPUT_GAIN,
    REFERENCE_Q15,
    REFERENCE_Q27,
    SATURATED,
    SATURATION_SAMPLES,
    SETPOINT_Q15,
    SLEW_Q27,
    SUPPLY_NOISE_Q15,
    SUPPLY_SLOPE_Q15,
)
from controller.native import Words, clamp, viper


@viper
def drive_of(duty_q16: int, supply_q15: int) -> int:
    """u V_RES."""
    return (duty_q16 * supply_q15) >> 15


@viper
def slew_reference(mem: Words) -> int:
    """Move y* towards the setpoint and return it."""
    reference_q27 = mem[REFERENCE_Q27]
    slew_q27 = mem[SLEW_Q27]
    reference_q27 = clamp(mem[SETPOINT_Q15] << 12, reference_q27 - slew_q27, reference_q27 + slew_q27)
    mem[REFERENCE_Q27] = reference_q27
    reference_q15 = reference_q27 >> 12
    mem[REFERENCE_Q15] = reference_q15
    return reference_q15


@viper
def ip_law(mem: Words, minus_f_q16: int, reference_rise_q15: int, error_q15: int) -> int:
    """u = -(F_hat - dy*/dt + K_p e) / alpha.

    The rise is within 2^15 and the error within 2^16, so each product is under 2^30 by more
    than GAIN_HALF.
    """
    push = reference_rise_q15 * mem[OUTPUT_GAIN] - error_q15 * mem[ERROR_GAIN]
    return minus_f_q16 + ((push + mem[GAIN_HALF]) >> mem[GAIN_SHIFT])


@viper
def apply_command(mem: Words, wanted_q16: int, supply_q15: int) -> int:
    """Turn the command into a duty within its limits.

    The window is given the command that was really applied, which is all the anti-windup
    that the law needs.
    """
    command_q16 = clamp(wanted_q16, 0, COMMAND_MAX_Q16)
    asked_q16 = command_q16
    if mem[FEED_FORWARD]:
        # A duty acts a sample late, so a supply that rises fast is met ahead. That only ever lowers the duty.
        ahead_q15 = supply_q15
        if mem[SUPPLY_SLOPE_Q15] > SUPPLY_NOISE_Q15:
            ahead_q15 += mem[SUPPLY_SLOPE_Q15]
        asked_q16 = (command_q16 << 15) // (ahead_q15 if ahead_q15 else 1)
    duty_q16 = clamp(asked_q16, mem[DUTY_MIN_Q16], mem[DUTY_MAX_Q16])
    if duty_q16 == asked_q16 and command_q16 == wanted_q16:
        mem[SATURATED] = 0
    else:
        command_q16 = drive_of(duty_q16, supply_q15) if mem[FEED_FORWARD] else duty_q16
        if mem[SATURATED] < mem[SATURATION_SAMPLES]:
            mem[SATURATED] += 1
    mem[COMMAND_Q16] = command_q16
    mem[OLDER_DUTY_Q16] = mem[DUTY_Q16]
    mem[DUTY_Q16] = duty_q16
    return duty_q16
