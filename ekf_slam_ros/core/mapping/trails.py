"""Things without an id that move, such as people, and would leave a trail of landmarks.

A young landmark that vanishes just as a new one appears beside it has moved there. Whatever appears
beside a thing that moves is then followed as well, and must stay put before it is mapped.
"""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.register import Register
from ekf_slam_ros.core.mapping.strain import UNPROVEN

PACE = 1.0  # m/s; what is faster leaves its gate before it is confirmed
LEAVING = 10.0  # standard deviations of the sensor, at which a thing has left its landmark's gate
FRESH = 1.5  # s for which a trail can be taken up
STAYED = 3.0  # s in one place, after which a thing is a landmark after all


class Trails:
    """Where and when each thing that moves was last seen, by the slot that followed it."""

    def __init__(self) -> None:
        self._ends: dict[int, tuple[complex, float]] = {}

    def extend(self, slot: int, point: complex, t: float) -> None:
        """Take in a sighting of a thing that moves."""
        self._ends = {key: end for key, end in self._ends.items() if end[1] > t - FRESH}
        self._ends[slot] = point, t

    def is_fresh(self, t: float) -> bool:
        """Tell whether any trail can still be taken up."""
        return any(t - then < FRESH for _, then in self._ends.values())

    def lead_to(self, point: complex, spread: float, t: float) -> bool:
        """Tell whether a detection, with this variance, may be of a thing that moves."""
        return any(
            t - then < FRESH and abs(point - end) < _reach(spread, t - then)
            for end, then in self._ends.values()
        )


def forerunners(register: Register, slot: int, others: Array, gaps: Array, spread: float) -> Array:
    """Return the young landmarks that were seen until a new one appeared beside them."""
    born = register.born[slot]
    silence = born - register.seen[others]
    young = register.confirmed[others] & (register.born[others] > born - UNPROVEN)
    beside = gaps < np.minimum(_reach(spread, silence), register.companion[others])
    return others[young & ~register.identified[others] & (silence > 0) & (silence < FRESH) & beside]


def _reach(spread: float, seconds: Array | float) -> Array | float:
    return LEAVING * math.sqrt(spread) + PACE * seconds
