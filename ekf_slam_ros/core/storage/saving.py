"""Choosing a filter, and carrying its state from one run to the next."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState
from ekf_slam_ros.core.events import Fix, Scan
from ekf_slam_ros.core.filter import Filter
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.health.watch import Watch
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.storage import migration
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.core.timing.timeline import Timeline

SCAN_FIELDS = "t", "ranges", "bearings", "ids", "signatures", "mount", "sensor", "delays"
FIX_FIELDS = "t", "latitude", "longitude", "std", "mount"
POSE_FIELDS = "x", "y", "yaw", "position_std", "yaw_std"


def new_filter(parameters: Parameters, tally: Tally) -> Filter:
    """Return the empty filter that the parameters ask for."""
    if parameters.filter == "fastslam":
        from ekf_slam_ros.core.fastslam.particles import FastSlam

        return FastSlam(parameters, tally)
    from ekf_slam_ros.core.tracking.localization import Localization
    from ekf_slam_ros.core.tracking.slam import Slam

    return (Localization if parameters.mode == "localization" else Slam)(parameters, tally)


def snapshot(filter: Filter, timeline: Timeline, watch: Watch) -> SavedState:
    """Return a filter's state, with what it was made for and where in time it stands."""
    state = filter.snapshot()
    header = {
        "made_for": _purpose(filter.parameters),
        "calibration": list(filter.motion.calibration),
        "filter": state.header,
        "timing": {
            "time": timeline.time,
            "track": timeline.track.snapshot(),
            "initial_pose": _initial_pose(filter.parameters),
            "offset": watch.offset.snapshot(),
        },
        "health": watch.snapshot(),
        "waiting": [_stored(observation) for observation in timeline.waiting],
    }
    return SavedState(header, state.arrays)


def start(
    filter: Filter,
    timeline: Timeline,
    watch: Watch,
    given: Sequence[Landmark] | SavedState | None,
) -> bool:
    """Fill new parts from a map or a state. Tell whether the initial pose has been used already."""
    parameters = filter.parameters
    if not isinstance(given, SavedState):
        _load_map(filter, given or ())
        return False
    with _refusing_damage():
        state = migration.upgraded(given)
        made_for, wanted = state.header["made_for"], _purpose(parameters)
        if all(made_for[name] == wanted[name] for name in _decisive(parameters)):
            _resume(filter, timeline, watch, state)
            return list(state.header["timing"]["initial_pose"]) == _initial_pose(parameters)
        maker = new_filter(Parameters.of(made_for), Tally())
        maker.restore(migration.for_robot(state, maker.motion))
    _load_map(filter, maker.landmarks())
    if parameters.mode != "localization":
        message = "The state was saved by another filter, mode or motion model: its map is used."
        filter.tally.note("state_as_map", message)
    return False


def _resume(filter: Filter, timeline: Timeline, watch: Watch, state: SavedState) -> None:
    filter.restore(migration.for_robot(state, filter.motion))
    timing = state.header["timing"]
    timeline.time = float(timing["time"])
    timeline.track.restore(timing["track"])
    timeline.waiting = [_observation(fields) for fields in state.header["waiting"]]
    if "offset" in timing:
        watch.offset.restore(timing["offset"])
        timeline.offset = watch.offset.applied
    if "health" in state.header:
        watch.restore(state.header["health"])


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    """Turn the errors that reading a malformed state raises into one message."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        problem = f"The saved state is incomplete ({error!r}). Start from map.yaml instead."
        raise SlamError(problem) from None


def _load_map(filter: Filter, landmarks: Sequence[Landmark]) -> None:
    parameters = filter.parameters
    if parameters.mode == "localization" and not landmarks:
        raise SlamError("mode: localization needs landmarks: set map_file to a map that has some.")
    if parameters.mode != "localization" and len(landmarks) > parameters.landmarks.limit:
        raise SlamError(
            f"The map has {len(landmarks)} landmarks, and landmarks.limit is "
            f"{parameters.landmarks.limit}: raise it, or use mode: localization."
        )
    if landmarks:
        filter.load_map(landmarks)


def _decisive(parameters: Parameters) -> list[str]:
    """Return the parameters that a state must share to be resumed. The EKF's calibration adapts."""
    names = ["filter", "mode", "motion.model"]
    fastslam = parameters.filter == "fastslam"
    return [*names, "motion.self_calibrate", "fastslam.particles"] if fastslam else names


def _purpose(parameters: Parameters) -> dict[str, object]:
    """Return the parameters that decide what a filter's state consists of."""
    values = parameters.values()
    names = [*_decisive(parameters), "motion.self_calibrate", "sensor.self_calibrate"]
    return {name: values[name] for name in names}


def _initial_pose(parameters: Parameters) -> list[float]:
    return [getattr(parameters.initial_pose, name) for name in POSE_FIELDS]


def _stored(observation: Scan | Fix) -> list[object]:
    names = FIX_FIELDS if isinstance(observation, Fix) else SCAN_FIELDS
    fields = (getattr(observation, name) for name in names)
    return [field.tolist() if isinstance(field, np.ndarray) else field for field in fields]


def _observation(fields: list[Any]) -> Any:
    if len(fields) == len(FIX_FIELDS):
        return Fix(**dict(zip(FIX_FIELDS, fields, strict=True)))._replace(mount=Pose(*fields[-1]))
    scan = Scan(**dict(zip(SCAN_FIELDS, fields, strict=True)))
    arrays = [None if column is None else np.array(column) for column in scan[1:3]]
    return scan._replace(ranges=arrays[0], bearings=arrays[1], mount=Pose(*scan.mount or ()))
