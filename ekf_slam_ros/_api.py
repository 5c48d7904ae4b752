"""The Python API, for use without ROS. docs/api.md describes it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ekf_slam_ros import _arguments
from ekf_slam_ros.analysis.run import Run
from ekf_slam_ros.analysis.scoring.errors import covariances
from ekf_slam_ros.core import estimator
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, PoseEstimate
from ekf_slam_ros.core.events import Event, Fix, Odometry, Scan, Steering, Velocity
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.scans import refuse_what_needs_the_ekf
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.geojson import GEOJSON, geojson_names, write_geojson
from ekf_slam_ros.files.inputs import open_recording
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
        checked = Parameters.of(*_layers(parameters, preset))
        self._estimator = estimator.Engine(checked, read_start(checked.map_file))

    def add(self, event: Odometry | Velocity | Steering | Scan | Fix) -> None:
        """Take odometry, a scan or a fix. What cannot be used is counted in `dropped`."""
        inner = self._estimator
        if plain := _arguments.plain_event(event, inner.parameters.use_ids, inner.tally):
            inner.add(plain)
            refuse_what_needs_the_ekf(inner.tally)

    def pose(self) -> PoseEstimate | None:
        """Return the pose at the newest odometry, or None while there is none to support."""
        return self._estimator.pose()

    def landmarks(self) -> list[Landmark]:
        """Return the confirmed landmarks."""
        return self._estimator.landmarks()

    def datum(self) -> tuple[float, float] | None:
        """Return the latitude and longitude of the map's origin, once it is on the Earth."""
        return self._estimator.datum()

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
        path, landmarks = expanded(_arguments.plain_path(folder)), self.landmarks()
        names = MAP, STATE, *geojson_names(landmarks, path)
        with write_together(path, names) as draft:
            write_map(draft / MAP, landmarks, self._estimator.parameters.map_frame)
            write_state(draft / STATE, self._estimator.snapshot())
            if GEOJSON in names:
                write_geojson(draft / GEOJSON, landmarks)


class Refined(NamedTuple):
    """What `refine` made of one recording."""

    poses: list[PoseEstimate]
    landmarks: list[Landmark]
    calibration: dict[str, tuple[float, float]]
    parameters: dict[str, object]
    health: dict[str, Any]


def refine(
    *recordings: str | Path | Iterable[Event],
    parameters: Mapping[str, object] | None = None,
    preset: str | Path | None = None,
    out: str | Path | None = None,
) -> list[Refined | None]:
    """Smooth recordings into one map, as ``ekf-slam refine`` does. Each is a path, or events.

    Return a result for each, or None for one that could not be joined. ``out`` gets the files.
    """
    from ekf_slam_ros.cli import common
    from ekf_slam_ros.cli import refine as command

    if not recordings:
        raise SlamError("There is nothing to refine: give a recording's path, or a list of events.")
    layers = _layers(parameters, preset)
    sources = [_arguments.plain_recording(one, k + 1) for k, one in enumerate(recordings)]
    opened = [open_recording(one) if isinstance(one, Path) else one for one in sources]
    jobs = [(recording, common.laid_over(recording, layers)) for recording in opened]
    paths = [one if isinstance(one, Path) else Path(one.name) for one in sources]
    folder = None if out is None else expanded(_arguments.plain_path(out))
    results = command.refine_into(folder, jobs, paths, [preset])
    return [None if isinstance(result, str) else _refined(result.run) for result in results]


def _refined(run: Run) -> Refined:
    rows = zip(run.poses[:, :4].tolist(), covariances(run.poses), strict=True)
    poses = [PoseEstimate._make((*row, covariance)) for row, covariance in rows]
    values = run.parameters.values()
    return Refined(poses, list(run.landmarks), run.calibration, values, run.health.plain())


def _layers(parameters: object, preset: object) -> list[Mapping[str, object]]:
    base = {}
    if preset is not None:
        base = read_parameters(locate("preset", _arguments.plain_path(preset)))
    return [base, _arguments.plain_parameters(parameters)]
