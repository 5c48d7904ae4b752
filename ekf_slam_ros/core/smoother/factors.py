"""What a source of evidence must say of itself, and the simplest sources: what was given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, wrap
from ekf_slam_ros.core.models.measurement import Priors
from ekf_slam_ros.core.smoother.drive import Odometer

EXACT = 1e-5  # m or rad; the standard deviation of what is given without doubt


class Calibration:
    """Named unknowns that hold for a whole recording."""

    def __init__(self, priors: Priors) -> None:
        self.names = list(priors)
        self.given, self.stds = np.array(list(priors.values()), float).reshape(-1, 2).T.copy()
        self.values = self.given.copy()
        self.free = self.stds > 0
        """The others stay at their values."""
        self.errors = self.stds.copy()
        """The standard deviation of each value, when it was last free."""
        self.slack = np.zeros_like(self.stds)
        """The part of that which comes from the model, so that no drive narrows it."""
        self.biases = np.zeros_like(self.stds)
        """The part by which the odometry's noise may have pulled the value aside."""

    def __getitem__(self, name: str) -> float:
        return float(self.values[self.names.index(name)])

    def release(self, name: str, std: float) -> None:
        """Start to estimate one, with some doubt of what was given."""
        k = self.names.index(name)
        self.stds[k], self.free[k] = std, True

    def hold(self, name: str, value: float | None = None) -> None:
        """Stop estimating one, and leave it at some value or as it was given."""
        k = self.names.index(name)
        self.values[k], self.free[k] = self.given[k] if value is None else value, False


class Rows(NamedTuple):
    """n measurements of d values: h(x) - z in units of its noise, and the derivatives of that."""

    residuals: Array
    """(n, d)"""
    stations: Array | None = None
    """(n, a): the poses on which each depends. Two must follow one another."""
    by_poses: Array | None = None
    """(n, d, 3a)"""
    landmarks: Array | None = None
    """(n,)"""
    by_landmark: Array | None = None
    """(n, d, 2)"""
    by_calibration: Array | None = None
    """(n, d, c)"""
    worth: Array | float = 1.0
    """What each value counts for: less than 1 where many share one error."""


class Factor(ABC):
    """Measurements of one kind, which tie together poses, landmarks and a calibration."""

    robust = True
    """Whether some may be plain wrong."""

    def __init__(self, priors: Priors | None = None, noise: dict[str, float] | None = None) -> None:
        self.calibration = Calibration(priors or {})
        self.noise = dict(noise or {})
        """The standard deviations that are learnt, by the name of their parameter."""
        self.stated = dict(self.noise)
        self.noise_errors = dict.fromkeys(self.noise, np.inf)
        """The standard deviation of the logarithm of each."""

    @abstractmethod
    def rows(self, poses: Array, points: Array, derivatives: bool = True) -> Rows:
        """Set the measurements against a recording's poses and the map's complex points."""

    def lay(self, odometer: Odometer, times: Array) -> None:  # noqa: B027
        """Hang the measurements on poses at some times. This comes before any `rows`."""

    def shares(self) -> Iterator[tuple[str, Array]]:
        """Yield each `noise` with its (n, d, d) part of the residuals' unit covariance."""
        yield from ()

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Return (n, d, draws) errors such as these measurements have, in units of their noise."""
        return random.standard_normal(shape)

    def learn(self, residuals: Array, expected: Array) -> None:
        """Take in a new `noise`, and the residuals beside what a fit leaves of each `draw`."""
        self._weigh()

    def adopt(self, other: Factor) -> None:
        """Take over what a copy of this factor has learnt of its noise."""
        self.noise, self.noise_errors = dict(other.noise), dict(other.noise_errors)
        self._weigh()

    def _weigh(self) -> None:  # noqa: B027
        """Work out the weights that follow from `noise`."""


class GivenPoses(Factor):
    """Poses that are known: the start, or every one in ``mode: mapping``."""

    robust = False

    def __init__(self, stations: Array, poses: Array, stds: Array) -> None:
        super().__init__()
        self._stations, self._poses, self._weights = stations, poses, 1 / np.maximum(stds, EXACT)

    def rows(self, poses: Array, points: Array, derivatives: bool = True) -> Rows:
        gaps = poses[self._stations] - self._poses
        gaps[:, 2] = wrap(gaps[:, 2])
        by_poses = np.broadcast_to(np.diag(self._weights), (len(gaps), 3, 3))
        return Rows(gaps * self._weights, self._stations[:, None], by_poses)


class GivenPoints(Factor):
    """The landmarks of a given map, which are the first of the smoother's."""

    robust = False

    def __init__(self, points: Array, covariances: Array) -> None:
        super().__init__()
        self.points = points
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariances + EXACT**2 * np.eye(2)))

    def rows(self, poses: Array, points: Array, derivatives: bool = True) -> Rows:
        gaps = (points[: len(self.points)] - self.points).view(float).reshape(-1, 2, 1)
        residuals = (self._whiten @ gaps)[..., 0]
        return Rows(residuals, landmarks=np.arange(len(gaps)), by_landmark=self._whiten)
