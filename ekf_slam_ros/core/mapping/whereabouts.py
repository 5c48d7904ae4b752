"""What a place without a heading, as one satellite fix gives, says of a lost robot's sketch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array


class Whereabouts(NamedTuple):
    """One point in both frames, as complex numbers, and how many metres that may be wrong."""

    in_sketch: complex
    in_map: complex
    radius: float

    def allows(self, sketched: Array, mapped: Array) -> Array:
        """Tell which sketched point can be which mapped one: both are as far from that point."""
        gaps = np.abs(sketched - self.in_sketch)[:, None] - np.abs(mapped - self.in_map)
        return np.abs(gaps) < self.radius
