"""The estimate of F in the ultra-local model dy_m/dt = F + alpha u.

By parts, the paper's integral is a weighted mean of x = u - dy_m/dt / alpha over the last N
samples. The sample that is i steps old weighs (6 i (N - 1 - i) + 3 N - 2) / N^3. That is
quadratic in i, so three running sums follow it exactly, at the same cost for every N.
"""

from controller.layout import (
    COMMAND_Q16,
    GAIN_SHIFT,
    MEAN_Q16,
    MEAN_REMAINDER,
    OUTPUT_GAIN,
    RING,
    RING_AT,
    RING_MOMENT,
    RING_SUM,
    SCALED_OUTPUT_Q16,
    WINDOW,
    WINDOW_CUBED,
)
from controller.native import Words, clamp, viper

# A larger jump of the reading enters the window over several samples. With this limit x spans
# 5 * 2^16, and the weighted sum changes by at most 6142 times that (N = 64): under 2^31.
RISE_MAX_Q16 = 2 << 16


@viper
def scale_output(mem: Words, current_q15: int) -> int:
    """y_m / (alpha T_e), as a command."""
    return (current_q15 * mem[OUTPUT_GAIN]) >> mem[GAIN_SHIFT]


@viper
def estimate_f(mem: Words, current_q15: int) -> int:
    """Take in one sample and return -F_hat / alpha."""
    # Differencing after scaling lets the rounding errors cancel, so a ramp gives the exact F.
    before_q16 = mem[SCALED_OUTPUT_Q16]
    rise_q16 = clamp(scale_output(mem, current_q15) - before_q16, -RISE_MAX_Q16, RISE_MAX_Q16)
    mem[SCALED_OUTPUT_Q16] = before_q16 + rise_q16
    newest = mem[COMMAND_Q16] - rise_q16

    window = mem[WINDOW]
    at = mem[RING_AT]
    oldest = mem[RING + at]
    mem[RING + at] = newest
    mem[RING_AT] = (at if at else window) - 1

    # RING_SUM is the sum of x_i, RING_MOMENT the sum of (N - 1 - 2 i) x_i.
    change = newest - oldest
    total = mem[RING_SUM]
    mem[RING_SUM] = total + change
    old_moment = mem[RING_MOMENT]
    moment = old_moment + window * (newest + oldest) - change - total - total
    mem[RING_MOMENT] = moment

    # The weighted sum would need 37 bits, so it is held as MEAN * N^3 + REMAINDER.
    cubed = mem[WINDOW_CUBED]
    excess = mem[MEAN_REMAINDER] + 3 * (moment + old_moment) + change
    carry = (excess + (cubed >> 1)) // cubed
    mem[MEAN_REMAINDER] = excess - carry * cubed
    mean_q16 = mem[MEAN_Q16] + carry
    mem[MEAN_Q16] = mean_q16
    return mean_q16


@viper
def fill_window(mem: Words, current_q15: int, command_q16: int) -> None:
    """Act as if this command had always given this current."""
    at = mem[WINDOW]
    mem[RING_SUM] = at * command_q16
    while at:
        at -= 1
        mem[RING + at] = command_q16
    mem[RING_MOMENT] = 0
    mem[MEAN_Q16] = command_q16
    mem[MEAN_REMAINDER] = 0
    mem[COMMAND_Q16] = command_q16
    mem[SCALED_OUTPUT_Q16] = scale_output(mem, current_q15)
