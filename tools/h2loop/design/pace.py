"""The sample periods and beats that suit a rating. A beat is `jump_s`, the diagnosis's unit of time."""

from dataclasses import dataclass

from h2loop.design.rating import Rating
from h2loop.image.boards import KINDS
from h2loop.rounding import rounded

PERIODS_S = (1e-3, 5e-4, 2.5e-4, 2e-4, 1.25e-4, 1e-4)
BEAT_SAMPLES = (1, 2, 4, 8)
USUAL_BEAT_S = 1e-3
STACKED_BEATS_S = (5e-4, 8e-4)  # the shortest, and a better one: L_s rings with C_s, near a quicker gain probe
# In strokes. In a shorter beat the gain probe would need more than the output voltage,
SHORTEST_BEAT = 0.25
LONGEST_BEAT = 0.6  # and in a longer one a fault of the voltage begins to look like a jump of the reading.
LAST_RESORT = 0.17  # for an inductor so large that no beat is long enough


@dataclass(frozen=True)
class Pace:
    period_s: float
    beat_samples: int

    @property
    def beat_s(self) -> float:
        return self.period_s * self.beat_samples

    @property
    def filter_hz(self) -> float:
        """A jump must get through it within a beat."""
        return rounded(0.5 / self.beat_s)


def _shortest_beat_s(rating: Rating, period_s: float) -> float:
    stacked_s = 0.0
    if rating.converter == "stacked":  # a long period folds the ringing down to the probe
        shortest_s, better_s = STACKED_BEATS_S
        stacked_s = better_s if rating.stroke_s > better_s or period_s >= shortest_s else shortest_s
    probe_s = min(SHORTEST_BEAT * rating.stroke_s, PERIODS_S[0] * BEAT_SAMPLES[-1])
    return max(probe_s, LAST_RESORT * rating.stroke_s, stacked_s)


def paces(rating: Rating) -> list[Pace]:
    """The slowest first. There are none if even the longest beat is too short."""
    wanted_s = min(USUAL_BEAT_S, LONGEST_BEAT * rating.stroke_s)
    periods_s = [period_s for period_s in PERIODS_S if period_s >= KINDS[rating.board].least_period_s]
    if rating.converter == "stacked":  # the shortest needs a filter that lets the ringing through
        periods_s = [period_s for period_s in periods_s if period_s > PERIODS_S[-1]]
    found = []
    for period_s in periods_s:
        least_s = _shortest_beat_s(rating, period_s)
        long_enough = [count for count in BEAT_SAMPLES if count * period_s >= least_s]
        if long_enough and period_s <= max(wanted_s, least_s, periods_s[-1]):
            count = max([count for count in long_enough if count * period_s <= wanted_s] or long_enough[:1])
            found.append(Pace(period_s, count))
    return found
