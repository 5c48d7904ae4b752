"""How much noisier a source is than stated, from evidence that passes through no gate."""

from __future__ import annotations

import math

MEDIANS = {1: 0.455, 2: 1.386}  # of χ², by degrees of freedom
RELUCTANCE = 1.5  # times the stated noise that must show before it is raised
SLOWEST = 0.03  # of the logarithm, for each sample
LARGEST = 30.0


class Scatter:
    """Follows the median of some errors by small steps, so that outliers hardly move it."""

    def __init__(self, level: float = 0.0, count: int = 0) -> None:
        self.level, self.count = level, count

    @property
    def factor(self) -> float:
        """On the stated standard deviation. It is never below 1."""
        return math.exp(self.level) if self.level > math.log(RELUCTANCE) else 1.0

    def add(self, square: float, stated: float, other: float, freedom: int = 1) -> None:
        """Take in a squared error, with the stated variance and what else adds to that."""
        self.count += 1
        step = max(2 / (self.count + 10), SLOWEST)
        above = square > MEDIANS[freedom] * (stated * math.exp(2 * self.level) + other)
        self.level = min(max(self.level + (step if above else -step), -0.3), math.log(LARGEST))

    def stored(self) -> list[float]:
        """Return the constructor's arguments."""
        return [self.level, self.count]
