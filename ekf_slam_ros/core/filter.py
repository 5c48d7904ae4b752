"""What the estimator asks of a filter. Time order and bad input are dealt with before this."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.estimates import Condition, Innovations, Landmark, SavedState, Surroundings
from ekf_slam_ros.core.events import Fix, Label
from ekf_slam_ros.core.geometry import Array, Pose, wrap
from ekf_slam_ros.core.models.fixes import Receiver
from ekf_slam_ros.core.models.motion import Step, motion_model
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally

Listener = Callable[[Innovations], None]


def innovations(
    seen: Sightings, names: list[Label], residual: Array, covariance: Array, used: Array
) -> Innovations:
    """Return what a listener is told of some detections."""
    measured = seen.values.copy()
    measured[:, 1] = wrap(measured[:, 1])
    residuals = residual.reshape(measured.shape)
    return Innovations(
        seen.t, names, measured, residuals, covariance, used, seen.mount.yaw, seen.variances
    )


class Filter(ABC):
    """A belief about the robot and the map. It starts empty, with the robot at the origin."""

    def __init__(self, parameters: Parameters, tally: Tally) -> None:
        self.parameters = parameters
        self.tally = tally
        self.motion = motion_model(parameters)

    @property
    def located(self) -> bool:
        """False while the filter has no pose that it can support."""
        return True

    @property
    def lost(self) -> bool:
        """True while what the robot sees is not tied to the map."""
        return False

    @property
    def datum(self) -> Datum | None:
        """The map's origin, once the map is on the Earth."""
        return None

    @abstractmethod
    def predict(self, step: Step) -> None:
        """Move the robot by one piece of odometry."""

    @abstractmethod
    def observe(self, sightings: Sightings, listener: Listener | None) -> None:
        """Apply one scan, and tell the listener how it fitted."""

    @abstractmethod
    def robot(self) -> tuple[list[float], Array]:
        """Return the mean and covariance of x, y, yaw and the motion model's calibration."""

    @abstractmethod
    def place(self, pose: Pose, covariance: Array) -> None:
        """Put the robot somewhere, and cut its ties to the map."""

    @abstractmethod
    def landmarks(self) -> list[Landmark]:
        """Return the confirmed landmarks."""

    @abstractmethod
    def landmark_count(self) -> int:
        """Return the number of confirmed landmarks, cheaply."""

    @abstractmethod
    def load_map(self, landmarks: Sequence[Landmark]) -> None:
        """Start from landmarks whose errors are taken as independent."""

    @abstractmethod
    def snapshot(self) -> SavedState:
        """Return all that `restore` needs."""

    @abstractmethod
    def restore(self, state: SavedState) -> None:
        """Continue from a snapshot of the same kind of filter."""

    def observe_fix(self, fix: Fix) -> None:
        """Apply one checked satellite fix. For a filter that cannot, the check lets none pass."""
        raise NotImplementedError

    def receiver(self) -> Receiver | None:
        """Return what is known of the satellite receiver, if there is one."""
        return None

    def doubt(self) -> None:  # noqa: B027
        """Take the pose as a guess, which the next scans must bear out."""

    def learnt_noise(self) -> dict[str, float]:
        """Return the noise parameters that the filter has raised."""
        return {}

    def surroundings(self, place: Pose, radius: float) -> Surroundings:
        """Return the confirmed landmarks without id near a place."""
        near = [
            mark
            for mark in self.landmarks()
            if not mark.identified and math.hypot(mark.x - place.x, mark.y - place.y) < radius
        ]
        points = np.array([complex(mark.x, mark.y) for mark in near], complex)
        return Surroundings([m.id for m in near], points, np.array([m.sightings for m in near]))

    def condition(self) -> Condition:
        """Return how the map stands."""
        return Condition({mark.id for mark in self.landmarks()}, self.lost)

    def map_covariance(self) -> Array:
        """Return the joint covariance of `landmarks`. By default they are independent."""
        from scipy.linalg import block_diag

        return block_diag(*(landmark.covariance for landmark in self.landmarks()))

    def best_path(self) -> Array | None:
        """Return rows of (t, x, y, yaw) in hindsight, if the filter keeps its path."""
        return None
