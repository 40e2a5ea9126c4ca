"""A figure, what it is compared with, and whether it meets its target."""

import math
from dataclasses import dataclass

HEADER = "| Work | meshbed | Compared with | Ratio | Target | Met |\n" + "| --- " * 6 + "|"


def show(value: float, unit: str = "") -> str:
    """Three significant digits, or a whole number."""
    if math.isinf(value):
        return "never"
    return f"{value:,.0f} {unit}".strip() if abs(value) >= 100 else f"{value:.3g} {unit}".strip()


@dataclass
class Row:
    work: str
    ours: float
    unit: str = ""
    #: The name and the figure of a peer. With one, the target is for the ratio of ours to it.
    peer: tuple[str, float] | None = None
    at_most: float | None = None
    at_least: float | None = None

    @property
    def judged(self) -> float:
        return self.ours / self.peer[1] if self.peer else self.ours

    @property
    def holds(self) -> bool:
        low_enough = self.at_most is None or self.judged <= self.at_most
        return low_enough and (self.at_least is None or self.judged >= self.at_least)

    def __str__(self) -> str:
        bounds = [("≤", self.at_most), ("≥", self.at_least)]
        unit = "" if self.peer else self.unit
        target = " ".join(f"{sign} {show(bound, unit)}" for sign, bound in bounds if bound is not None)
        peer = (
            [f"{self.peer[0]}: {show(self.peer[1], self.unit)}", show(self.judged)] if self.peer else ["", ""]
        )
        met = ("yes" if self.holds else "**no**") if target else ""
        return "| " + " | ".join([self.work, show(self.ours, self.unit), *peer, target, met]) + " |"
