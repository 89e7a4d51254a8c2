"""A measured figure and its target."""

from dataclasses import dataclass
from math import inf

from h2loop.console import markdown_table


@dataclass(frozen=True)
class Figure:
    key: str
    label: str
    value: float
    least: float = -inf
    most: float = inf

    @property
    def is_met(self) -> bool:
        return self.least <= self.value <= self.most

    @property
    def target(self) -> str:
        bounds = [f"{word} {limit:g}" for word, limit in ((">=", self.least), ("<=", self.most)) if abs(limit) < inf]
        return f"{', '.join(bounds)}: {'met' if self.is_met else 'MISSED'}" if bounds else ""


def table(title: str, figures: list[Figure]) -> str:
    rows = [[f.label, f"{f.value:.0f}" if f.value >= 1000 else f"{f.value:.3g}", f.target] for f in figures]
    return markdown_table([title, "measured", "target"], rows)
