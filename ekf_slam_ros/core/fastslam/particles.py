"""FastSLAM 1.0 and 2.0: Thrun, Burgard and Fox, Probabilistic Robotics, chapter 13.

Each particle is one guess of the path. Given a path the landmarks are independent, so each needs
only a 2x2 Kalman filter. Every step works on all particles at once.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState
from ekf_slam_ros.core.fastslam.ellipses import Ellipses
from ekf_slam_ros.core.fastslam.maps import Maps
from ekf_slam_ros.core.fastslam.matching import Matches, associate
from ekf_slam_ros.core.fastslam.robots import Paths, Robots
from ekf_slam_ros.core.fastslam.upkeep import Upkeep
from ekf_slam_ros.core.filter import Filter, Listener, innovations
from ekf_slam_ros.core.geometry import Array, Pose, wrap
from ekf_slam_ros.core.models.motion import Step
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import TABLE, Parameters
from ekf_slam_ros.core.tally import Tally

RESAMPLE_BELOW = 0.5  # effective particles, as a share of all
IGNORED = "linearization", "association.method", "sensor.self_calibrate"


class FastSlam(Filter):
    """A Rao-Blackwellised particle filter. The same seed gives the same result."""

    def __init__(self, parameters: Parameters, tally: Tally) -> None:
        super().__init__(parameters, tally)
        count, given = parameters.fastslam.particles, parameters.values()
        if ignored := [name for name in IGNORED if given[name] != TABLE[name].default]:
            message = f"filter: fastslam does not use {', '.join(ignored)}. filter: ekf does."
            tally.note("parameter_ignored", message)
        self.robots, self.maps = Robots(self.motion, count), Maps(parameters)
        self.log_weights = np.zeros(count)
        self._paths = Paths(count)
        self._upkeep = Upkeep(parameters, tally, self.robots, self.maps)
        self._random = np.random.default_rng(parameters.fastslam.seed)
        self._clock = 0.0
        """Seconds of odometry so far."""
        self._epoch: float | None = None
        """The input's time when `_clock` was zero, which only a scan tells."""

    def predict(self, step: Step) -> None:
        if self._paths.newest < self._clock:  # No scan came to record this instant.
            self._paths.extend(self._clock, *self.robots.forecast(), self._best())
        self.robots.predict(step)
        self._clock += step.dt

    def observe(self, sightings: Sightings, listener: Listener | None) -> None:
        self._set_epoch(sightings.t)
        if sightings.ids:
            self._resample_if_degenerate()
            self._apply(sightings, listener)
        self._upkeep.review(sightings, self.weights(), self._clock)

    def weights(self) -> Array:
        """Return the particles' weights, which sum to 1."""
        weights = np.exp(self.log_weights)
        return weights / weights.sum()

    def robot(self) -> tuple[list[float], Array]:
        return self.robots.estimate(self.weights())

    def place(self, pose: Pose, covariance: Array) -> None:
        self.robots.place(pose, covariance)

    def landmarks(self) -> list[Landmark]:
        return self.maps.landmarks(self.weights())

    def landmark_count(self) -> int:
        return int(self.maps.confirmed((slice(None), self._best())).sum())

    def best_path(self) -> Array | None:
        if self._epoch is None:
            return None
        positions, yaws = self.robots.forecast()
        best = self._best()
        path = self._paths.of(best)
        if self._paths.newest < self._clock:
            now = self._clock, positions[best].real, positions[best].imag, wrap(yaws[best])
            path = np.vstack([path, now])
        path[:, 0] += self._epoch
        return path

    def load_map(self, landmarks: Sequence[Landmark]) -> None:
        if len(landmarks) > self.maps.limit:
            raise SlamError(
                f"The map has {len(landmarks)} landmarks, and so many particles have room for "
                f"{self.maps.limit}: lower fastslam.particles, or use filter: ekf."
            )
        self.maps.load(landmarks)

    def snapshot(self) -> SavedState:
        register, arrays = self.maps.snapshot()
        header = {
            "register": register,
            "upkeep": self._upkeep.snapshot(),
            "random": self._random.bit_generator.state,
            "clock": self._clock,
            "epoch": self._epoch,
        }
        arrays |= self.robots.snapshot() | self._paths.snapshot()
        return SavedState(header, arrays | {"log_weights": self.log_weights.copy()})

    def restore(self, state: SavedState) -> None:
        header, arrays = state
        self.maps.restore(header["register"], arrays)
        self.robots.restore(arrays)
        self._paths.restore(arrays)
        self._upkeep.restore(header["upkeep"])
        self._random.bit_generator.state = header["random"]
        self._clock, self._epoch = float(header["clock"]), header["epoch"]
        self.log_weights = np.array(arrays["log_weights"], float).reshape(self.log_weights.shape)

    def _apply(self, seen: Sightings, listener: Listener | None) -> None:
        """Match, draw the poses, weigh the particles, and update their maps."""
        prior, gain = self.robots.prior()
        errors = self._random.standard_normal(prior.shifts.shape)
        from_odometry = self.parameters.fastslam.proposal == 1
        poses = prior.moved(errors) if from_odometry else prior
        near = self._upkeep.nearby(seen, poses, self._best())
        matches = associate(seen, near, self.maps, poses, self.parameters.association)
        if listener is not None:
            self._tell(listener, seen, matches)

        informed, costs = propose(matches, errors)
        self.log_weights -= (costs + self._cost_of_unmatched(seen, matches)) / 2
        self.log_weights -= self.log_weights.max()
        if not from_odometry:
            errors, poses = informed, prior.moved(informed)
        self.robots.settle(poses, gain, errors)
        self._paths.extend(self._clock, poses.positions, poses.yaws, self._best())

        residuals = matches.fit.residuals + (matches.effects * errors[:, None]).sum(axis=0)
        pair, particle = chosen = np.nonzero(matches.chosen)
        noise = Ellipses(*(part[chosen] for part in matches.fit.noise))
        cells = matches.pairs.slots[pair], particle
        self.maps.update(cells, residuals[chosen], noise, self._clock)
        self._upkeep.handle_unmatched(seen, matches, poses, self._best(), self._clock)

    def _cost_of_unmatched(self, seen: Sightings, matches: Matches) -> Array | float:
        """A detection that a particle cannot match costs it about as much as one at the gate."""
        if not matches.unmatched.any():
            return 0.0
        gate = self.parameters.association.new_gate
        costs = np.minimum(matches.nearest, gate)
        # Of the particles that all miss a known id, the nearest is still the best.
        named = np.array([name is not None for name in seen.ids])[:, None]
        beyond = named & (gate < matches.nearest) & (matches.nearest < np.inf)
        costs[beyond] += gate * np.log(matches.nearest[beyond] / gate)
        return costs.sum(axis=0, where=matches.unmatched)

    def _resample_if_degenerate(self) -> None:
        weights = self.weights()
        if 1 / (weights @ weights) < RESAMPLE_BELOW * len(weights):
            parents = low_variance_parents(weights, self._random.random())
            for part in (self.robots, self.maps, self._paths):
                part.resample(parents)
            self.log_weights = np.zeros(len(weights))

    def _tell(self, listener: Listener, seen: Sightings, matches: Matches) -> None:
        """Report the best particle's innovations, in range and bearing."""
        best, (detections, slots, _) = self._best(), matches.pairs
        judged = matches.chosen[:, best] | matches.pairs.named
        rows = np.flatnonzero(judged & self.maps.confirmed((slots, best)))
        if not len(rows):
            return
        back = matches.fit.gradients[rows, best].conj()
        residuals = (back * matches.fit.residuals[rows, best, None]).real
        effects = (back * matches.effects[:, rows, best, None]).real.reshape(3, -1)
        own = Ellipses(*(part[rows, best, None] for part in matches.covariances))
        blocks = (back[:, :, None] * own.times(back.conj())[:, None]).real
        covariance = effects.T @ effects
        index = np.arange(len(rows))
        covariance.reshape(len(rows), 2, len(rows), 2)[index, :, index] += blocks
        names = [self.maps.register.names[slot] for slot in slots[rows].tolist()]
        used = matches.chosen[rows, best]
        listener(innovations(seen.take(detections[rows]), names, residuals, covariance, used))

    def _best(self) -> int:
        return int(self.log_weights.argmax())

    def _set_epoch(self, t: float) -> None:
        """Follow the input's clock, except for a late scan, which is applied after its stamp."""
        epoch, latest = t - self._clock, self.parameters.history + self.parameters.motion.delay
        if self._epoch is None or not -latest <= epoch - self._epoch <= 0:
            self._epoch = epoch


def propose(matches: Matches, draws: Array) -> tuple[Array, Array]:
    """Return pose errors drawn from the 2.0 proposal, and -2 log likelihood of the matches.

    With whitened residuals z and effects G, the errors e cost |e|² + |z + G e|². One Cholesky
    factor of the matrix [G z]ᵀ [G z] + I gives their best value, their spread and the least cost.
    """
    size, shape = matches.covariances.inverse_root()
    whiten = Ellipses(size * matches.chosen, shape * matches.chosen)
    columns = whiten.times(np.concatenate([matches.effects, matches.fit.residuals[None]]))
    rows = np.ascontiguousarray(columns.transpose(2, 0, 1)).view(float)
    factor = np.linalg.cholesky(rows @ rows.transpose(0, 2, 1) + np.eye(4))
    spread = factor[:, :3, :3].transpose(0, 2, 1)
    errors = np.linalg.solve(spread, (draws.T - factor[:, 3, :3])[..., None])[..., 0].T

    # The determinants count relative to the sensor's own noise, which is alike in all particles.
    widening = matches.covariances.determinant() / matches.fit.noise.determinant()
    diagonal = np.diagonal(factor, axis1=1, axis2=2)
    costs = diagonal[:, 3] ** 2 - 1 + 2 * np.log(diagonal[:, :3]).sum(axis=1)
    return errors, costs + np.log(widening).sum(axis=0, where=matches.chosen)


def low_variance_parents(weights: Array, offset: float) -> Array:
    """Return each new particle's parent, picked by evenly spaced pointers from one offset."""
    pointers = (offset + np.arange(len(weights))) / len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights), pointers, "right"), len(weights) - 1)
