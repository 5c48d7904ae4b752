"""Choosing a filter, and carrying its state from one run to the next."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.filter import Filter
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally


class LazyArrays(Mapping[str, Array]):
    """Arrays that are computed one at a time, when asked for."""

    def __init__(self, makers: Mapping[str, Callable[[], Array]]) -> None:
        self._makers = makers

    def __getitem__(self, name: str) -> Array:
        return self._makers[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


def snapshot(filter: Filter, timing: dict[str, Any], waiting: Sequence[Scan]) -> SavedState:
    """Return a filter's state, with what it was made for and where in time it stands."""
    state = filter.snapshot()
    header = {
        "made_for": _purpose(filter.parameters),
        "filter": state.header,
        "timing": timing,
        "waiting": [[_plain(field) for field in scan] for scan in waiting],
    }
    return SavedState(header, state.arrays)


def start_filter(
    parameters: Parameters, start: Sequence[Landmark] | SavedState | None, tally: Tally
) -> tuple[Filter, dict[str, Any] | None, list[Scan]]:
    """Return the filter to start with and, if it resumes a run, its timing and waiting scans."""
    filter = _new_filter(parameters, tally)
    if not isinstance(start, SavedState):
        _load_map(filter, start or ())
        return filter, None, []
    with refusing_damage():
        header = start.header
        state = SavedState(header["filter"], start.arrays)
        if header["made_for"] == _purpose(parameters):
            filter.restore(state)
            return filter, header["timing"], [_scan(*fields) for fields in header["waiting"]]
        maker = _new_filter(Parameters.of(header["made_for"]), Tally())
        maker.restore(state)
    _load_map(filter, maker.landmarks())
    if parameters.mode != "localization":
        message = "The state was saved by another filter, mode or motion model: its map is used."
        tally.note("state_as_map", message)
    return filter, None, []


@contextlib.contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn the errors that reading a malformed state raises into one message."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        problem = f"The saved state is incomplete ({error!r}). Start from map.yaml instead."
        raise SlamError(problem) from None


def _new_filter(parameters: Parameters, tally: Tally) -> Filter:
    if parameters.filter == "fastslam":
        from ekf_slam_ros.core.fastslam.particles import FastSlam

        return FastSlam(parameters, tally)
    if parameters.mode == "localization":
        from ekf_slam_ros.core.tracking.localization import Localization

        return Localization(parameters, tally)
    from ekf_slam_ros.core.tracking.slam import Slam

    return Slam(parameters, tally)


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


def _purpose(parameters: Parameters) -> dict[str, object]:
    """Return the parameters that decide what a filter's state consists of."""
    values = parameters.values()
    names = ["filter", "mode", "motion.model", "motion.self_calibrate", "sensor.self_calibrate"]
    if parameters.filter == "fastslam":
        names.append("fastslam.particles")
    return {name: values[name] for name in names}


def _plain(field: object) -> object:
    return field.tolist() if isinstance(field, np.ndarray) else field


def _scan(t: float, ranges: Any, bearings: Any, ids: Any, signatures: Any, *rest: Any) -> Scan:
    mount, sensor, delays = rest
    return Scan(
        t, np.array(ranges), np.array(bearings), ids, signatures, Pose(*mount), sensor, delays
    )
