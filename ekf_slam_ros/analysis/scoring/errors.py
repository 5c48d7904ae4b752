"""How far an estimate lies from the truth.

Trajectory error is the position RMSE of the online estimate after the best rigid alignment, without
scale. Map error is the same over the final landmarks. A path is an array whose rows begin with
(t, x, y, yaw), in time order; `pose_rows` makes one that also holds the covariances.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.scoring.matching import Pairs, match_by_geometry
from ekf_slam_ros.core.estimates import Landmark, PoseEstimate, pose_row
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, Pose, fit_rigid, transform, wrap
from ekf_slam_ros.core.recording import Truth

IDENTITY = Pose()
SAME_INSTANT = 1e-4  # s
SHORTEST_GAP = 0.5  # s; a path is bridged across this, or across three of its usual steps
_SYMMETRIC = np.array([[4, 5, 6], [5, 7, 8], [6, 8, 9]])


class TrajectoryError(NamedTuple):
    """Position errors in metres, over so many ``instants``."""

    rmse: float
    median: float
    worst: float
    instants: int
    truth_from_map: Pose


class MapError(NamedTuple):
    """Position errors in metres over the matched landmarks; NaN if fewer than two matched."""

    rmse: float
    worst: float
    matched: dict[Label, Label]
    """The true landmark's id for each estimated one's."""
    missing: int
    """True landmarks that are not in the map, whether or not they ever came into view."""
    spurious: int
    """Mapped landmarks with no true one of their own."""
    truth_from_map: Pose


class PoseErrors(NamedTuple):
    """Estimate minus truth along the map's axes, and the covariance that the filter claimed."""

    t: Array
    errors: Array
    """Rows of (x, y, yaw); yaw is NaN where the truth has none."""
    covariance: Array


def pose_rows(poses: Iterable[PoseEstimate]) -> Array:
    """Return a path with its covariances."""
    return np.array([pose_row(pose) for pose in poses], dtype=float).reshape(-1, 10)


def covariances(poses: Array) -> Array:
    """Return the 3x3 covariance of each of `pose_rows`."""
    return poses[:, _SYMMETRIC]


def trajectory_error(poses: Array, truth: Truth, align: bool = True) -> TrajectoryError | None:
    """Return a path's error, or None if it shares fewer than two instants with the truth."""
    estimated, true = at_common_times(poses, truth.poses)
    if len(true) < 2:
        return None
    source, target = positions(estimated, truth.point_on_base), positions(true)
    truth_from_map = fit_rigid(source, target) if align else IDENTITY
    distances = np.abs(transform(truth_from_map, source) - target)
    median, worst = float(np.median(distances)), float(distances.max())
    return TrajectoryError(_rms(distances), median, worst, len(distances), truth_from_map)


def map_error(
    landmarks: Sequence[Landmark], truth: Truth, by_id: bool = True, guess: Pose | None = None
) -> MapError | None:
    """Return a map's error, or None if no true landmarks are known.

    Landmarks without a detector's id, or all of them unless ``by_id``, are matched by geometry.
    ``guess`` is a rough ``truth_from_map``, such as the trajectory's; it settles which way round a
    regular pattern lies.
    """
    if not truth.landmarks:
        return None
    names = list(truth.landmarks)
    source = np.array([complex(mark.x, mark.y) for mark in landmarks], dtype=complex)
    target = np.array([complex(*point) for point in truth.landmarks.values()])
    pairs = _pairs_by_id(landmarks, names) if by_id else {}
    nameless = [i for i, mark in enumerate(landmarks) if not (pairs and mark.identified)]
    if nameless:
        pairs = match_by_geometry(source, target, nameless, pairs, guess)
    matched = {landmarks[i].id: names[j] for i, j in pairs.items()}
    missing, spurious = len(target) - len(pairs), len(source) - len(pairs)
    if len(pairs) < 2:  # Any one point can be aligned exactly.
        return MapError(np.nan, np.nan, matched, missing, spurious, guess or IDENTITY)
    source, target = source[list(pairs)], target[list(pairs.values())]
    truth_from_map = fit_rigid(source, target)
    distances = np.abs(transform(truth_from_map, source) - target)
    worst = float(distances.max())
    return MapError(_rms(distances), worst, matched, missing, spurious, truth_from_map)


@np.errstate(invalid="ignore")  # NumPy 1.21 warns of wrapping a heading that is NaN.
def pose_errors(poses: Array, truth: Truth, truth_from_map: Pose = IDENTITY) -> PoseErrors:
    """Return the errors of `pose_rows`, taken at the point that the truth measures."""
    estimated, true = at_common_times(poses, truth.poses)
    shift, turn = complex(*truth_from_map[:2]), np.exp(1j * truth_from_map.yaw)
    offset = positions(estimated, truth.point_on_base) - (positions(true) - shift) / turn
    heading = wrap(estimated[:, 3] + truth_from_map.yaw - true[:, 3])
    lever = 1j * complex(*truth.point_on_base) * np.exp(1j * estimated[:, 3])
    jacobian = np.tile(np.eye(3), (len(true), 1, 1))
    jacobian[:, 0, 2], jacobian[:, 1, 2] = lever.real, lever.imag
    covariance = jacobian @ covariances(estimated) @ jacobian.transpose(0, 2, 1)
    return PoseErrors(true[:, 0], np.column_stack([offset.real, offset.imag, heading]), covariance)


def nees(poses: Array, truth: Truth, truth_from_map: Pose = IDENTITY) -> tuple[Array, Array]:
    """Return times, and the normalised estimation error squared per degree of freedom at each.

    An honest filter averages 1. Where the truth has no heading, only the position counts. Where
    the covariance is singular, as at an exact start, the value is NaN.
    """
    t, errors, covariance = pose_errors(poses, truth, truth_from_map)
    values = np.full(len(t), np.nan)
    has_yaw = np.isfinite(errors[:, 2])
    for rows, size in ((has_yaw, 3), (~has_yaw, 2)):
        variances, axes = np.linalg.eigh(covariance[rows, :size, :size])
        variances[variances[:, 0] <= 1e-12 * np.maximum(variances[:, -1], 1e-3)] = np.nan
        along_axes = np.einsum("nij,ni->nj", axes, errors[rows, :size])
        values[rows] = (along_axes**2 / variances).mean(axis=1)
    return t, values


def positions(path: Array, point_on_base: tuple[float, float] = (0.0, 0.0)) -> Array:
    """Return where a point on the base was along a path, as complex numbers."""
    base = path[:, 1] + 1j * path[:, 2]
    return base + complex(*point_on_base) * np.exp(1j * path[:, 3]) if any(point_on_base) else base


def at_common_times(first: Array, second: Array) -> tuple[Array, Array]:
    """Return two paths at the instants of the sparser one, leaving out the gaps of either."""
    if min(len(first), len(second)) < 2:
        return first[:0], second[:0]
    if _usual_step(second) > 1.01 * _usual_step(first):
        second, first = _sample_at(second, first)
        return first, second
    return _sample_at(first, second)


@np.errstate(invalid="ignore")
def _sample_at(sparse: Array, dense: Array) -> tuple[Array, Array]:
    """Return the rows of ``sparse`` that ``dense`` covers, and ``dense`` interpolated there."""
    t = sparse[:, 0]
    after = np.clip(np.searchsorted(dense[:, 0], t), 1, len(dense) - 1)
    start, end = dense[after - 1], dense[after]
    since, until = t - start[:, 0], end[:, 0] - t
    longest = max(SHORTEST_GAP, 3 * _usual_step(dense))
    bridged = (since >= 0) & (until >= 0) & (since + until <= longest)
    covered = bridged | (np.minimum(abs(since), abs(until)) <= SAME_INSTANT)
    change = end - start
    change[:, 3] = wrap(change[:, 3])
    fraction = np.clip(since / np.maximum(change[:, 0], 1e-12), 0, 1)
    return sparse[covered], (start + fraction[:, None] * change)[covered]


def _usual_step(path: Array) -> float:
    return float(np.median(np.diff(path[:, 0])))


def _pairs_by_id(landmarks: Sequence[Landmark], names: Sequence[Label]) -> Pairs:
    # As text, since a survey may spell the detector's 7 as "7".
    index = {str(name): j for j, name in enumerate(names)}
    named = ((i, str(mark.id)) for i, mark in enumerate(landmarks) if mark.identified)
    return {i: index[name] for i, name in named if name in index}


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def with_gaps(t: Array, values: Array) -> tuple[Array, Array]:
    """Put a NaN into each long pause of a series, so that no line is drawn across it."""
    steps = np.diff(t)
    gaps = 1 + np.flatnonzero(steps > (max(2.0, 8 * float(np.median(steps))) if len(steps) else 0))
    return np.insert(t, gaps, t[gaps]), np.insert(values, gaps, np.nan * values[gaps])
