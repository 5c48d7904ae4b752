"""The Python API, for use without ROS. docs/api.md describes it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ekf_slam_ros.core import estimator
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, PoseEstimate
from ekf_slam_ros.core.events import Odometry, Scan, Steering, Velocity
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.maps import read_start, write_map
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.results import MAP, STATE
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.states import write_state
from ekf_slam_ros.messages.labels import label


class Estimator:
    """The estimator of the node and the command. Use it from one thread.

    ``parameters`` holds values by dotted name. They override ``preset``, which is the name of a
    shipped preset or the path of a ROS parameter file.
    """

    def __init__(
        self, parameters: Mapping[str, object] | None = None, preset: str | Path | None = None
    ) -> None:
        base = {} if preset is None else read_parameters(locate("preset", str(preset)))
        given = {k: str(v) if isinstance(v, Path) else v for k, v in (parameters or {}).items()}
        checked = Parameters.of(base, given)
        self._estimator = estimator.Estimator(checked, read_start(checked.map_file))

    def add(self, event: Odometry | Velocity | Steering | Scan) -> None:
        """Take odometry or a scan. What cannot be used is counted in `dropped`."""
        if not isinstance(event, Odometry | Velocity | Steering | Scan):
            raise SlamError(f"Cannot add {event!r}: give an Odometry, Velocity, Steering or Scan.")
        if isinstance(event, Scan):
            event = event._replace(ids=_respelt(event.ids), signatures=_respelt(event.signatures))
        self._estimator.add(event)

    def pose(self) -> PoseEstimate | None:
        """Return the pose at the newest odometry, or None while there is none to support."""
        return self._estimator.pose()

    def landmarks(self) -> list[Landmark]:
        """Return the confirmed landmarks."""
        return self._estimator.landmarks()

    def dropped(self) -> dict[str, int]:
        """Return how much input was not used, by reason."""
        return dict(self._estimator.tally.dropped)

    def set_pose(self, pose: Sequence[float], covariance: Array | None = None) -> None:
        """Say that the robot is now at (x, y, yaw), exactly or with a 3x3 covariance."""
        if np.shape(pose) != (3,) or (covariance is not None and np.shape(covariance) != (3, 3)):
            raise SlamError("Cannot set that pose: give (x, y, yaw), and a 3x3 covariance or None.")
        self._estimator.set_pose(pose, covariance)

    def save(self, folder: str | Path) -> None:
        """Write ``map.yaml`` and ``state.npz``. Either can be the ``map_file`` of a later run."""
        frame = self._estimator.parameters.map_frame
        write_state(Path(folder, STATE), self._estimator.snapshot())
        write_map(Path(folder, MAP), self.landmarks(), frame)


def _respelt(labels: Any) -> Any:
    """Spell text as maps and messages do, so that "7" is the 7 of a map that was read back."""
    if not isinstance(labels, Iterable):
        return labels
    return [label(name) if isinstance(name, str) else name for name in labels]
