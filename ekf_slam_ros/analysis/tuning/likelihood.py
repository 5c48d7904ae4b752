"""The likelihood of a filter's innovations, with its gradient and curvature.

It is a product of scalar Gaussians: each range and bearing, given all that came before it. The
derivatives come from replaying the real estimator with one parameter nudged (Gupta and Mehra,
1974). The nudge is too small to change a match or a gate's decision.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.estimates import Innovations
from ekf_slam_ros.core.estimator import Estimator
from ekf_slam_ros.core.events import Event
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters

OUTLIER_SHARE = 0.01
OUTLIER_WIDTH = 5.0  # σ; the half width of the outliers' Cauchy distribution
MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
CLIP = 3.5  # σ
BEYOND_CHANCE = 3.2  # σ
TAIL, GROSS = 4.0, 10.0  # σ
COMMON = 0.04  # of the detections
WINDOWS = (3.0, 10.0, 30.0, 100.0, 600.0)  # s
LARGEST_RESPONSE = 0.01  # σ; a nudge that moves an innovation further has changed a decision


class Pass(NamedTuple):
    """All that decides one replay."""

    parameters: Parameters
    events: Sequence[Event]


class Surprises(NamedTuple):
    """One row for each matched detection. Columns are range and bearing."""

    errors: Array
    """The innovation, given the rows before it, in units of its standard deviation."""
    stds: Array
    t: Array
    """The scan's own stamp, without the time offset."""
    ranges: Array
    used: Array
    landmarks: Array
    """A number for each landmark's id, the same in every process."""


class Score(NamedTuple):
    """The gradient and expected curvature of the negative log likelihood."""

    gradient: Array
    information: Array


def surprises_of(job: Pass) -> Surprises:
    """Run the estimator, and whiten its innovations."""
    scans: list[Innovations] = []
    estimator = Estimator(job.parameters)
    estimator.on_update = scans.append
    for event in job.events:
        estimator.add(event)
    estimator.finish()
    found = _whitened([scan for scan in scans if len(scan.ids)])
    return found._replace(t=found.t - job.parameters.sensor.time_offset)


def spread(surprises: Surprises) -> Array:
    """Return how many σ the range and bearing errors really spread, whatever the outliers."""
    return np.maximum(np.median(np.abs(surprises.errors), axis=0) / MEDIAN_OF_NORMAL, 1e-3)


def inlier_weights(errors: Array) -> Array:
    """Return the probability that each row of errors, in σ, is not an outlier."""
    normal = (1 - OUTLIER_SHARE) * np.exp(-(errors**2) / 2) / np.sqrt(2 * np.pi)
    wide = OUTLIER_SHARE * OUTLIER_WIDTH / np.pi / (OUTLIER_WIDTH**2 + errors**2)
    return (normal / (normal + wide)).prod(axis=1)


def score(base: Surprises, nudged: Sequence[Surprises], nudge: float) -> Score:
    """Return the robust score for parameters that were each nudged in one replay."""
    responses = np.array([_response(base, other) for other in nudged]) / nudge
    shifts, widenings = responses.reshape(len(nudged), 2, -1).transpose(1, 0, 2)
    weights = np.repeat(inlier_weights(base.errors / spread(base)), 2)
    errors = base.errors.ravel()
    gradient = shifts @ (weights * errors) + widenings @ (weights * (_kept_variance() - errors**2))
    information = (shifts * weights) @ shifts.T + 2 * (widenings * weights) @ widenings.T
    return Score(gradient, information)


def grows_with_range(surprises: Surprises) -> bool:
    """Tell whether far ranges are worse than near ones, beyond chance."""
    squares = np.minimum((surprises.errors[:, 0] / spread(surprises)[0]) ** 2, CLIP**2)
    far = surprises.ranges - surprises.ranges.mean()
    return bool(far @ squares > BEYOND_CHANCE * squares.std() * np.linalg.norm(far))


def persistence(surprises: Surprises) -> tuple[Array, Array]:
    """Return how much more than stated the range and bearing errors weigh in the long run.

    An honest filter's errors are independent, so the sum of n of them has the variance n. Errors
    that persist add up faster. The first result is the largest such ratio over the `WINDOWS`, for
    the sums of one landmark's errors. The second tells which ratios are above 1 beyond chance.
    """
    worst, certain, used = np.zeros(2), np.zeros(2, bool), surprises.used
    errors = np.clip(surprises.errors[used], -CLIP, CLIP)
    for window in WINDOWS if len(errors) else ():
        keys = np.column_stack(
            [surprises.landmarks[used], (surprises.t[used] - surprises.t[0]) // window]
        )
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        sizes = np.bincount(groups)
        ratios = np.array([(np.bincount(groups, column) ** 2).sum() for column in errors.T])
        ratios /= sizes.sum()
        # The cube root of a χ² is close to Gaussian (Wilson and Hilferty).
        chance = math.sqrt(2 * (sizes @ sizes)) / sizes.sum() / 3
        certain |= np.cbrt(ratios) > 1 + BEYOND_CHANCE * chance
        worst = np.maximum(worst, ratios)
    return worst, certain


def heavy_tails(surprises: Surprises) -> Array:
    """Return the factors on range and bearing noise that would bring common misfits within 3 σ.

    Rare or gross errors are outliers, and the gate is there for them. Errors that often land just
    beyond the gate are part of the noise, and rejecting them would mislead the filter.
    """
    factors = np.ones(2)
    for column, errors in enumerate(np.abs(surprises.errors).T):
        tail = errors[errors > TAIL]
        if len(tail) > COMMON * len(errors) and np.median(tail) < GROSS:
            factors[column] = np.quantile(tail[tail < 2 * GROSS], 0.75) / 3
    return factors


def _kept_variance() -> float:
    """Return the variance that the weights leave of a unit Gaussian, since they trim its tails."""
    errors = np.linspace(-6, 6, 121)
    density = inlier_weights(errors[:, None]) * np.exp(-(errors**2) / 2)
    return float(density @ errors**2 / density.sum())


def _response(base: Surprises, other: Surprises) -> Array:
    """Return the change of each innovation and of its standard deviation, both in σ."""
    keys = [np.round(rows.t, 4) + 1j * rows.landmarks for rows in (base, other)]
    _, ours, theirs = np.intersect1d(keys[0], keys[1], return_indices=True)
    ratio = other.stds[theirs] / base.stds[ours]
    response = np.zeros((2, *base.errors.shape))
    response[:, ours] = other.errors[theirs] * ratio - base.errors[ours], ratio - 1
    response[:, (np.abs(response) > LARGEST_RESPONSE).any(axis=(0, 2))] = 0
    return response


def _whitened(scans: list[Innovations]) -> Surprises:
    sizes = np.array([len(scan.ids) for scan in scans], int)
    firsts = np.cumsum(sizes) - sizes
    errors, stds = np.empty((2, 2 * sizes.sum()))
    for size in np.unique(sizes):  # Scans of one size are factored in one call.
        which = np.flatnonzero(sizes == size)
        residuals = np.array([scans[k].residuals.ravel() for k in which])
        used = np.repeat([scans[k].used for k in which], 2, axis=1)
        # A rejected detection tells nothing about the others.
        linked = (used[:, :, None] & used[:, None, :]) | np.eye(2 * size, dtype=bool)
        covariances = np.array([scans[k].covariance for k in which]) * linked
        factors = np.linalg.cholesky(covariances * (1 + 1e-10 * np.eye(2 * size)))
        rows = 2 * firsts[which, None] + np.arange(2 * size)
        errors[rows] = np.linalg.solve(factors, residuals[..., None])[..., 0]
        stds[rows] = factors.diagonal(axis1=1, axis2=2)
    return Surprises(
        errors.reshape(-1, 2),
        stds.reshape(-1, 2),
        np.repeat([scan.t for scan in scans], sizes),
        np.concatenate([[], *(scan.measured[:, 0] for scan in scans)]),
        np.array([used for scan in scans for used in scan.used], bool),
        np.array([zlib.crc32(repr(name).encode()) for scan in scans for name in scan.ids], int),
    )
