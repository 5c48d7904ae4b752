"""The odometry from each pose to the next, by the filters' motion model."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ekf_slam_ros.core.geometry import Array, wrap
from ekf_slam_ros.core.models.motion import MotionModel, motion_model
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.smoother import paths
from ekf_slam_ros.core.smoother.drive import Odometer
from ekf_slam_ros.core.smoother.factors import Factor, Rows

FLOOR = 2e-4  # m or rad of noise in any step, so that none is infinitely stiff
WIDER = 3.0  # on the filter's doubt of a calibration, since a whole drive can bear more
SLIP = 10.0  # σ, beyond which a step is plain wrong
NUDGE = 0.1  # of each step's error, by which a derivative is taken
MEDIAN_SQUARE = 0.455  # of a unit Gaussian; the median passes over real changes of the speed
SMOOTHED = 2.0  # on the jitter's variance, of which interpolating between stamps hides some
CRAB = 0.002
"""rad. A sensor that is turned looks the same as a robot that drives askew, so the base's x axis
is taken to be the direction of travel."""


class Steps(Factor):
    """Each residual is the twist between two poses, less the odometry's."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._model = parameters, motion_model(parameters)
        priors = {name: (mean, WIDER * std) for name, (mean, std) in self._model.own.items()}
        if "crab" in priors:
            priors["crab"] = 0.0, CRAB
        values: dict = parameters.values()
        super().__init__(priors, {n: values[n] for names in self._model.noise_names for n in names})

    def lay(self, odometer: Odometer, times: Array) -> None:
        """Take the steps between some times."""
        self._twists = paths.arc_lengths(odometer.moves(times[:-1], times[1:]))
        self._dt = np.diff(times)
        self._fixed = (odometer.doubts(times) + FLOOR**2)[..., None] * np.eye(3)
        self._parts = {name: self._covariances(self._with_only(name)) for name in self.noise}
        self._weigh()

    def rows(self, poses: Array, points: Array, derivatives: bool = True) -> Rows:
        twists, sensitivities = self._calibrated()
        start, end = poses[:-1], poses[1:]
        turns = twists[:, 2] + wrap(end[:, 2] - start[:, 2] - twists[:, 2])
        unbend = np.exp(-1j * (start[:, 2] + turns / 2)) / paths.chord_ratios(self._twists[:, 2])
        travel = unbend * (paths.positions(end) - paths.positions(start))
        residuals = np.einsum("nij,nj->ni", self._whiten, paths.rows(travel, turns) - twists)
        if not derivatives:
            return Rows(residuals)
        swing = -0.5j * travel
        by_travel = np.stack([-unbend, -1j * unbend, swing, unbend, 1j * unbend, swing], axis=1)
        by_turn = np.broadcast_to([0, 0, -1.0, 0, 0, 1.0], by_travel.shape)
        by_poses = self._whiten @ np.stack([by_travel.real, by_travel.imag, by_turn], axis=1)
        by_calibration = -self._whiten @ sensitivities
        stations = np.arange(len(start))[:, None] + (0, 1)
        return Rows(residuals, stations, by_poses, by_calibration=by_calibration)

    def believed(self) -> tuple[Array, Array]:
        """Return each step's calibrated twist, and the covariance of that."""
        return self._calibrated()[0], self._total

    def pulls(self, poses: Array, residuals: Array) -> Iterator[tuple[Array, float]]:
        """Yield how hard the noise in the reported travel, and in the turn, pulls the calibration.

        A calibration scales that noise too, and less noise always fits better (errors in
        variables). Each pull comes with the χ² of its part of the weighted ``residuals``.
        """
        before, noisier = self.rows(poses, poses[:0]), copy.copy(self)
        for part in np.diag(self._reported_shares() ** 0.5)[[0, 2]]:
            if square := float(((residuals * part) ** 2).sum()):
                errors = np.linalg.solve(self._whiten, (residuals * part)[..., None])[..., 0]
                noisier._twists = self._twists + NUDGE * errors
                after = noisier.rows(poses, poses[:0])
                assert before.by_calibration is not None
                assert after.by_calibration is not None
                gaps = after.residuals - before.residuals
                slopes = np.einsum("ni,nik->k", gaps, after.by_calibration - before.by_calibration)
                yield -slopes * square / ((gaps**2).sum() + 1e-300), square

    def slips(self, poses: Array) -> Array:
        """Return the part of each step's error that is too large for noise, as a twist."""
        residuals = self.rows(poses, poses[:0], derivatives=False).residuals
        gross = residuals * (np.abs(residuals) > SLIP)
        return np.linalg.solve(self._whiten, gross[..., None])[..., 0]

    def shares(self) -> Iterator[tuple[str, Array]]:
        for name, part in self._parts.items():
            yield name, self.noise[name] ** 2 * self._whiten @ part @ self._whiten.swapaxes(1, 2)

    def _weigh(self) -> None:
        parts = (self.noise[name] ** 2 * part for name, part in self._parts.items())
        self._total = self._fixed + sum(parts)
        self._whiten = np.linalg.inv(np.linalg.cholesky(self._total))

    def _calibrated(self) -> tuple[Array, Array]:
        """Return each step's twist without its systematic errors, and the derivatives of that."""
        errors = self._model.errors(tuple(self._twists.T), self._dt, list(self.calibration.values))
        return self._stacked([errors.twist])[..., 0], self._stacked(errors.sensitivities)

    def _reported_shares(self) -> Array:
        """Return the share of each part's noise that is in the reported twists, as their jitter.

        The rest, such as a slip or all the error of commanded speeds, is scaled by no calibration.
        """
        if len(self._dt) < 3:
            return np.ones(3)
        rates = self._twists / self._dt[:, None]
        jitter = np.diff(rates, 2, axis=0) * self._dt[1:-1, None] / 6**0.5
        squares = np.einsum("nij,nj->ni", self._whiten[1:-1], jitter) ** 2
        return np.minimum(SMOOTHED * np.median(squares, axis=0) / MEDIAN_SQUARE, 1.0)

    def _with_only(self, name: str) -> MotionModel:
        """Return the model in which one noise is 1, and the others are 0."""
        group = name.partition(".")[0]
        values = {other.partition(".")[2]: float(other == name) for other in self.noise}
        changed = {group: replace(getattr(self._parameters, group), **values)}
        return motion_model(replace(self._parameters, **changed))

    def _covariances(self, model: MotionModel) -> Array:
        errors = model.errors(tuple(self._twists.T), self._dt, list(self.calibration.given))
        noises = self._stacked(errors.noises)
        return noises @ noises.swapaxes(1, 2)

    def _stacked(self, twists: Sequence[tuple]) -> Array:
        """Return twists, whose parts are numbers or arrays, as the columns of (n, 3, k)."""
        stacked = np.empty((len(self._dt), 3, len(twists)))
        for k, twist in enumerate(twists):
            stacked[:, 0, k], stacked[:, 1, k], stacked[:, 2, k] = twist
        return stacked
