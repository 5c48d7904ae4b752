"""The Python API, for use without ROS. docs/api.md describes it."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ekf_slam_ros import _arguments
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
from ekf_slam_ros.files.text import expanded
from ekf_slam_ros.files.together import write_together


class Estimator:
    """The estimator of the node and the command. Use it from one thread.

    ``parameters`` holds values by dotted name. They override ``preset``, which is the name of a
    shipped preset or the path of a ROS parameter file.
    """

    def __init__(
        self, parameters: Mapping[str, object] | None = None, preset: str | Path | None = None
    ) -> None:
        base = {}
        if preset is not None:
            base = read_parameters(locate("preset", _arguments.plain_path(preset)))
        checked = Parameters.of(base, _arguments.plain_parameters(parameters))
        self._estimator = estimator.Estimator(checked, read_start(checked.map_file))

    def add(self, event: Odometry | Velocity | Steering | Scan) -> None:
        """Take odometry or a scan. What cannot be used is counted in `dropped`."""
        if not isinstance(event, Odometry | Velocity | Steering | Scan):
            shown = reprlib.repr(event)
            raise SlamError(f"Cannot add {shown}: give an Odometry, Velocity, Steering or Scan.")
        try:
            if isinstance(event, Scan):
                event = _arguments.plain_scan(event, self._estimator.parameters.use_ids)
            else:
                event = _arguments.plain_motion(event)
        except _arguments.WRONG_VALUE as error:
            reason = "bad_scan" if isinstance(event, Scan) else "bad_odometry"
            self._estimator.tally.drop(reason, f"A value has the wrong type: {error}.")
        else:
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

    def health(self) -> dict[str, Any]:
        """Return the ``state`` of the map and the pose, and the ``findings`` behind it."""
        return self._estimator.health().plain()

    def set_pose(self, pose: Sequence[float], covariance: Array | None = None) -> None:
        """Say that the robot is now at (x, y, yaw), exactly or with a 3x3 covariance."""
        self._estimator.set_pose(*_arguments.plain_pose(pose, covariance))

    def save(self, folder: str | Path) -> None:
        """Write ``map.yaml`` and ``state.npz``. Either can be the ``map_file`` of a later run."""
        frame = self._estimator.parameters.map_frame
        with write_together(expanded(_arguments.plain_path(folder)), (MAP, STATE)) as draft:
            write_map(draft / MAP, self.landmarks(), frame)
            write_state(draft / STATE, self._estimator.snapshot())
