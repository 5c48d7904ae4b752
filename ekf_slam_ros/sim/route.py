"""A cubic spline through waypoints, with a speed at every point. Points are complex numbers."""

from __future__ import annotations

import cmath
from collections.abc import Sequence

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.geometry import Pose

SAMPLES_PER_WAYPOINT = 50
SLOWEST, FASTEST = 0.01, 100.0  # m/s


class Route:
    """The spline as a table at equal steps of distance. A closed route repeats for ever."""

    def __init__(self, waypoints: Sequence[complex], speeds: Sequence[float], closed: bool) -> None:
        from scipy.interpolate import CubicSpline

        points, profile = list(waypoints), list(speeds)
        if closed and points and points[-1] != points[0]:
            points.append(points[0])
            profile.append(profile[0])
        _check(points, profile, closed)
        knots = np.concatenate([[0], np.cumsum(np.abs(np.diff(points)))])
        spline = CubicSpline(knots, points, bc_type="periodic" if closed else "natural")
        fine = np.linspace(0, knots[-1], SAMPLES_PER_WAYPOINT * len(points))
        distance = np.concatenate([[0], np.cumsum(np.abs(np.diff(spline(fine))))])
        even = np.interp(np.linspace(0, distance[-1], len(fine)), distance, fine)
        tangents = spline(even, 1)

        self.closed = closed
        self.length = float(distance[-1])
        self.points = spline(even)
        self._tangents = np.exp(1j * np.angle(tangents)).tolist()
        self._points = self.points.tolist()
        self._speeds = np.interp(even, knots, profile).tolist()
        self._spacing = self.length / (len(even) - 1)
        self.lap_time = float(np.mean(self.length / np.array(self._speeds)))
        heading = round(cmath.phase(self._tangents[0]), 12) + 0.0
        self.start = Pose(points[0].real, points[0].imag, heading)

    def at(self, distance: float) -> tuple[complex, complex, float]:
        """Return the point, unit tangent and speed. An open route goes straight on at its ends."""
        if self.closed:
            distance %= self.length
        index = min(max(round(distance / self._spacing), 0), len(self._points) - 1)
        tangent = self._tangents[index]
        point = self._points[index] + (distance - index * self._spacing) * tangent
        return point, tangent, self._speeds[index]


def _check(points: list[complex], speeds: list[float], closed: bool) -> None:
    if len(points) < (4 if closed else 2):
        raise SlamError(
            "There are too few waypoints: give three rows of [x, y], or two with route.closed: "
            "false."
        )
    for number, gap in enumerate(np.abs(np.diff(points)), start=1):
        if gap < 1e-3:
            raise SlamError(f"Waypoint {number} is in the same place as the next: remove one.")
    for number, speed in enumerate(speeds, start=1):
        if not SLOWEST <= speed <= FASTEST:
            raise SlamError(
                f"Waypoint {number} has the speed {speed:g}: give {SLOWEST:g} to {FASTEST:g} m/s."
            )
