"""How well a filter with some parameters explains a recording, by its innovations alone."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.estimates import Innovations
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters

AS_STATED = {"adapt_noise": False, "sensor.learn_time_offset": False}
CLIP = 3.5  # σ
BEYOND_CHANCE = 3.2  # σ
WINDOWS = (3.0, 10.0, 30.0, 100.0, 600.0)  # s


class Surprises(NamedTuple):
    """One row for each matched detection. Columns are range and bearing."""

    errors: Array
    """The innovation, given the rows before it, in units of its standard deviation."""
    t: Array
    used: Array
    landmarks: Array
    """A number for each landmark's id, the same in every process."""


class Soundness(NamedTuple):
    """What `judge` finds."""

    matched: int
    """The number of detections that updated a landmark."""
    nis: float
    """The mean of their squared innovations, in σ."""
    long_run: Array
    """The `persistence` of range and bearing."""
    overconfident: Array
    """Which of those two are above 1 beyond chance."""


def judge(events: Sequence[Event], parameters: Parameters) -> Soundness:
    """Replay some events with the noise and the time offset held as they are stated."""
    scans: list[Innovations] = []
    estimator = Engine(parameters.changed(AS_STATED))
    estimator.on_update = scans.append
    for event in events:
        estimator.add(event)
    estimator.finish()
    found = _whitened([scan for scan in scans if len(scan.ids)])
    used = found.errors[found.used]
    return Soundness(len(used), np.nanmean(used**2) if len(used) else math.nan, *persistence(found))


def persistence(surprises: Surprises) -> tuple[Array, Array]:
    """Return how much more than stated the range and bearing errors weigh in the long run.

    An honest filter's errors are independent, so the sum of n of them has the variance n. Errors
    that persist add up faster. The first result is the largest such ratio over the `WINDOWS`, for
    the sums of one landmark's errors. The second tells which ratios are above 1 beyond chance.
    """
    worst, certain, used = np.zeros(2), np.zeros(2, bool), surprises.used
    errors = np.nan_to_num(np.clip(surprises.errors[used], -CLIP, CLIP))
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


def _whitened(scans: list[Innovations]) -> Surprises:
    sizes = np.array([len(scan.ids) for scan in scans], int)
    firsts = np.cumsum(sizes) - sizes
    errors = np.empty(2 * sizes.sum())
    for size in np.unique(sizes):  # Scans of one size are factored in one call.
        which = np.flatnonzero(sizes == size)
        residuals = np.array([scans[k].residuals.ravel() for k in which])
        used = np.repeat([scans[k].used for k in which], 2, axis=1)
        # A rejected detection tells nothing about the others.
        linked = (used[:, :, None] & used[:, None, :]) | np.eye(2 * size, dtype=bool)
        covariances = np.array([scans[k].covariance for k in which]) * linked
        factors = np.linalg.cholesky(covariances * (1 + 1e-10 * np.eye(2 * size)))
        rows = 2 * firsts[which, None] + np.arange(2 * size)
        white = np.linalg.solve(factors, np.nan_to_num(residuals)[..., None])[..., 0]
        errors[rows] = np.where(np.isnan(residuals), np.nan, white)  # for a sensor of one value
    return Surprises(
        errors.reshape(-1, 2),
        np.repeat([scan.t for scan in scans], sizes),
        np.array([used for scan in scans for used in scan.used], bool),
        np.array([zlib.crc32(repr(name).encode()) for scan in scans for name in scan.ids], int),
    )
