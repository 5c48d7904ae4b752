"""Rigid motions of the plane.

Angles are counter-clockwise radians. A pose named ``a_from_b`` is frame b as seen from frame a,
so it carries b's coordinates into a's. Inside the filters a point is the complex number x + iy:
turning it by an angle is one multiplication, and turning it by 90 degrees is ``1j * point``.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Angle = TypeVar("Angle", float, Array)


class Pose(NamedTuple):
    """A position in metres and a heading in radians."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0


def wrap(angle: Angle) -> Angle:
    """Return the same direction in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def compose(a_from_b: Pose, b_from_c: Pose) -> Pose:
    """Return ``a_from_c``."""
    x, y, yaw = a_from_b
    dx, dy, turn = b_from_c
    cos, sin = math.cos(yaw), math.sin(yaw)
    return Pose(x + cos * dx - sin * dy, y + sin * dx + cos * dy, wrap(yaw + turn))


def between(a_from_b: Pose, a_from_c: Pose) -> Pose:
    """Return ``b_from_c``: the second pose as seen from the first."""
    x, y, yaw = a_from_b
    dx, dy = a_from_c[0] - x, a_from_c[1] - y
    cos, sin = math.cos(yaw), math.sin(yaw)
    return Pose(cos * dx + sin * dy, cos * dy - sin * dx, wrap(a_from_c[2] - yaw))


def inverse(a_from_b: Pose) -> Pose:
    """Return ``b_from_a``."""
    return between(a_from_b, Pose())


def chord_ratio(turn: float) -> float:
    """Return an arc's chord divided by its length, with the limit 1 for a straight line."""
    return math.sin(turn / 2) / (turn / 2) if turn else 1.0


def arc(forward: float, left: float, turn: float) -> Pose:
    """Return where a constant body velocity leads: the exponential map of SE(2)."""
    ratio = chord_ratio(turn)
    cos, sin = ratio * math.cos(turn / 2), ratio * math.sin(turn / 2)
    return Pose(cos * forward - sin * left, sin * forward + cos * left, turn)


def arc_lengths(move: Pose) -> tuple[float, float, float]:
    """Return the (forward, left, turn) that `arc` maps to this move: the logarithm of SE(2)."""
    x, y, turn = move
    ratio = chord_ratio(turn)
    cos, sin = math.cos(turn / 2) / ratio, math.sin(turn / 2) / ratio
    return cos * x + sin * y, cos * y - sin * x, turn


def interpolate(start: Pose, end: Pose, fraction: float) -> Pose:
    """Return the pose a fraction of the way along the arc from start to end."""
    forward, left, turn = arc_lengths(between(start, end))
    return compose(start, arc(fraction * forward, fraction * left, fraction * turn))


def as_rows(points: Array) -> Array:
    """Return complex numbers as rows of (x, y)."""
    return np.ascontiguousarray(points, dtype=complex)[..., None].view(float)


def transform(a_from_b: Pose, points: Array) -> Array:
    """Carry complex points from frame b into frame a."""
    x, y, yaw = a_from_b
    return points * complex(math.cos(yaw), math.sin(yaw)) + complex(x, y)


def fit_rigid(source: Array, target: Array, weights: Array | None = None) -> Pose:
    """Return the ``target_from_source`` that best aligns paired complex points, without scale."""
    weights = np.ones(len(source)) if weights is None else weights
    weights = weights / weights.sum()
    source_centre, target_centre = weights @ source, weights @ target
    yaw = float(np.angle(weights @ ((target - target_centre) * (source - source_centre).conj())))
    shift = target_centre - source_centre * np.exp(1j * yaw)
    return Pose(float(shift.real), float(shift.imag), yaw)


def rigid_motions(levers: Array, sign: float = 1.0) -> Array:
    """Return how points move with the x, y and yaw of a frame, given their offsets from it."""
    motions = np.empty((3, len(levers)), complex)
    motions[0], motions[1], motions[2] = sign, sign * 1j, sign * 1j * levers
    return motions.view(float).T
