"""A stack's rated current. A board does not store it, but the limits that `init` wrote are shares of it."""

from math import isclose

from h2board.memory import BoardMemory
from h2loop.design.rating import LIMIT_SHARES
from h2loop.image.loop import Scales
from h2loop.rounding import rounded

RATING_TOLERANCE = 0.01  # `init` writes the limits with three digits


def rated_current_a(mem: BoardMemory) -> float | None:
    """None if max_setpoint_a was chosen by hand, which shows in that no other limit agrees with it."""
    limits, scales = mem.limits, Scales.of(mem)
    rated_a = scales.max_setpoint_a / LIMIT_SHARES["max_setpoint_a"]
    others_q15 = {
        "over_current_a": limits.over_current_q15,
        "max_correction_a": limits.max_correction_q15,
        "short_circuit_a": limits.short_circuit_q15,
    }
    implied_a = (steps * scales.step_a / LIMIT_SHARES[key] for key, steps in others_q15.items())
    return rounded(rated_a, 3) if any(isclose(a, rated_a, rel_tol=RATING_TOLERANCE) for a in implied_a) else None
