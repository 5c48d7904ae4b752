"""Everything that is drawn of a run, brought into the map's frame. Points are complex numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ekf_slam_ros.analysis.scoring.errors import IDENTITY, positions, with_gaps
from ekf_slam_ros.core.earth import is_on_earth
from ekf_slam_ros.core.estimates import datum_of
from ekf_slam_ros.core.geometry import Array, Pose, compose, inverse, transform
from ekf_slam_ros.core.mapping.alignment import SHARP

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.run import Run
    from ekf_slam_ros.analysis.scoring.summary import Scores

MOST_POINTS = 8000
SIGMAS = 3
"""The size of ellipses and bounds, in standard deviations."""


class Trace(NamedTuple):
    """A path of at most `MOST_POINTS` points. A NaN point marks a gap."""

    t: Array
    points: Array


class Layout(NamedTuple):
    """Traces follow the point on the base that the truth measures. A missing one is empty."""

    estimate: Trace
    dead_reckoning: Trace
    """From the estimate's start."""
    filtered: Trace
    """The filter's path, where the estimate is a refined one."""
    truth: Trace
    fixes: Trace
    true_landmarks: Array
    corners: tuple[complex, complex]
    """Of a box around all but dead reckoning, which can stray far."""


def lay_out(run: Run, scores: Scores, filtered: Run | None = None) -> Layout:
    """Return what the picture and the report's map show."""
    map_from_truth = inverse(scores.truth_from_map)
    true = run.truth.poses[:0]
    if scores.trajectory:
        t = run.truth.poses[:, 0]
        true = run.truth.poses[(t >= run.poses[0, 0]) & (t <= run.poses[-1, 0])]
    point = run.truth.point_on_base if scores.trajectory else (0, 0)
    estimate, truth = _track(run.poses, IDENTITY, point), _track(true, map_from_truth)
    surveyed = np.array([complex(*point) for point in run.truth.landmarks.values()], dtype=complex)
    surveyed = transform(map_from_truth, surveyed)
    mapped = np.array([complex(mark.x, mark.y) for mark in run.landmarks], dtype=complex)
    reckoned = _track(run.odometry, _from_the_start(run, run.odometry), point)
    online = (filtered or run).poses[: None if filtered else 0]
    given = run.parameters.mode != "slam" or run.parameters.map_file or datum_of(run.landmarks)
    # A recording that was joined to others has left the frame in which it was filtered.
    before = _track(online, IDENTITY if given else _from_the_start(run, online), point)
    corners = _corners(np.concatenate([estimate.points, truth.points, mapped, surveyed]))
    return Layout(estimate, reckoned, before, truth, _fixes(run), surveyed, corners)


def spread_over(count: int, most: int) -> Array:
    """Return at most so many indices, evenly spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def ellipses(var_x: Array, cov_xy: Array, var_y: Array) -> Array:
    """Return rows of each covariance's larger and smaller σ, and the larger one's direction."""
    mean, half_gap = (var_x + var_y) / 2, np.hypot((var_x - var_y) / 2, cov_xy)
    major, minor = (np.sqrt(np.maximum(mean + sign * half_gap, 0)) for sign in (1, -1))
    return np.column_stack([major, minor, np.arctan2(2 * cov_xy, var_x - var_y) / 2])


def shortened(text: str, most: int) -> str:
    """Return a user's text fit to be shown: printable, and of at most so many characters."""
    text = text if len(text) <= most else f"{text[: most - 1]}…"
    return "".join(character if character.isprintable() else "\ufffd" for character in text)


def _from_the_start(run: Run, path: Array) -> Pose:
    """Return the ``map_from_path`` that lays a path's start on the estimate's."""
    if not (len(run.poses) and len(path)):
        return IDENTITY
    # On the Earth, the heading is not known at first.
    start = run.poses[np.argmax(run.poses[:, 9] < SHARP**2) if datum_of(run.landmarks) else 0]
    first = np.argmin(np.abs(path[:, 0] - start[0]))
    return compose(Pose(*start[1:4]), inverse(Pose(*path[first, 1:4])))


def _fixes(run: Run) -> Trace:
    datum, t, points = datum_of(run.landmarks), [], []
    for fix in sorted(run.fixes, key=lambda fix: fix.t):
        if datum and is_on_earth(fix.latitude, fix.longitude):
            t.append(fix.t)
            points.append(datum.to_map(fix.latitude, fix.longitude))
    return Trace(np.array(t), np.array(points, complex))


def _track(path: Array, map_from_path: Pose, point_on_base: tuple[float, float] = (0, 0)) -> Trace:
    path = path[spread_over(len(path), MOST_POINTS)]
    return Trace(*with_gaps(path[:, 0], transform(map_from_path, positions(path, point_on_base))))


def _corners(points: Array) -> tuple[complex, complex]:
    points = points[np.isfinite(points)]
    if not len(points):
        return -1 - 1j, 1 + 1j
    low = complex(points.real.min(), points.imag.min())
    high = complex(points.real.max(), points.imag.max())
    margin = max(0.06 * abs(high - low), 0.5) * (1 + 1j)
    return low - margin, high + margin
