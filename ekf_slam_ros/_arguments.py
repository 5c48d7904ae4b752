"""What callers hand to the API, turned into the plain types that the estimator relies on."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Event, Fix, Label, Motion, Scan
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.text import expanded
from ekf_slam_ros.messages.labels import label

WRONG_VALUE = TypeError, ValueError, OverflowError
"""What the functions for measurements raise."""


def plain_parameters(parameters: Any) -> dict[str, object]:
    """Return parameters by name, with text for paths and Python's own types for NumPy's."""
    if parameters is None or (isinstance(parameters, list | tuple) and not parameters):
        return {}
    if not hasattr(parameters, "items"):
        shown = reprlib.repr(parameters)
        fix = "give a dict of values by name"
        if isinstance(parameters, str | os.PathLike):
            fix += f", or write Estimator(preset={str(parameters)!r})"
        raise SlamError(f"The parameters are {shown}: {fix}.")
    return {str(name): _plain_value(value) for name, value in parameters.items()}


def plain_path(path: Any) -> str:
    """Return text or a path as text."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise SlamError(f"{reprlib.repr(path)} is not a path: give text or a Path.")
    return os.fsdecode(path)


def plain_pose(pose: Any, covariance: Any) -> tuple[Pose, Array | None]:
    """Return a pose, and its covariance if it has one."""
    try:
        matrix = None if covariance is None else _array(covariance)
        if np.shape(pose) == (3,) and (matrix is None or matrix.shape == (3, 3)):
            return Pose(*map(_number, pose)), matrix
    except WRONG_VALUE:
        pass
    raise SlamError("Cannot set that pose: give (x, y, yaw), and a 3x3 covariance or None.")


def plain_recording(given: Any, number: int) -> Path | Recording:
    """Return a path, or a recording of some events."""
    if isinstance(given, str | os.PathLike):
        return expanded(plain_path(given))
    try:
        each = iter(given)
    except TypeError:
        shown = reprlib.repr(given)
        raise SlamError(f"Cannot refine {shown}: give a path, or a list of events.") from None
    kept = list(each)

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        return filter(None, (plain_event(event, parameters.use_ids, tally) for event in kept))

    return Recording(f"recording_{number}", events, 0.0)


def plain_event(event: Any, use_ids: bool, tally: Tally) -> Event | None:
    """Return an event, or count one that holds a value of the wrong type."""
    if not isinstance(event, Event):
        shown = reprlib.repr(event)
        raise SlamError(f"Cannot add {shown}: give an Odometry, Velocity, Steering, Scan or Fix.")
    try:
        if isinstance(event, Scan):
            return plain_scan(event, use_ids)
        return plain_fix(event) if isinstance(event, Fix) else plain_motion(event)
    except WRONG_VALUE as error:
        reason = {Scan: "bad_scan", Fix: "bad_fix"}.get(type(event), "bad_odometry")
        tally.drop(reason, f"A value has the wrong type: {error}.")
        return None


def plain_motion(motion: Motion) -> Motion:
    """Return odometry with a float in every field."""
    return type(motion)._make(map(_number, motion))


def plain_fix(fix: Fix) -> Fix:
    """Return a fix with a float in every field."""
    t, latitude, longitude = map(_number, fix[:3])
    std = None if fix.std is None else _number(fix.std)
    if fix.mount is not None and np.shape(fix.mount) not in ((2,), (3,)):
        raise TypeError(f"the antenna's place {reprlib.repr(fix.mount)} is not (x, y)")
    mount = None if fix.mount is None else Pose(*map(_number, _array(fix.mount)))
    return Fix(t, latitude, longitude, std, mount)


def plain_scan(scan: Scan, use_ids: bool) -> Scan:
    """Return a scan with arrays of floats, and with ids spelt as maps and messages spell them."""
    arrays = {"ranges": scan.ranges, "bearings": scan.bearings, "delays": scan.delays}
    fields: dict[str, Any] = {n: _array(given) for n, given in arrays.items() if given is not None}
    return scan._replace(
        t=_number(scan.t),
        ids=_labels(scan.ids) if use_ids else None,
        signatures=_labels(scan.signatures),
        mount=None if scan.mount is None else Pose(*map(_number, _array(scan.mount))),
        sensor=str(scan.sensor),
        **fields,
    )


def _plain_value(value: Any) -> object:
    if isinstance(value, Mapping):
        return plain_parameters(value)
    if isinstance(value, os.PathLike) or (isinstance(value, str) and "\0" in value):
        return plain_path(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _number(value: Any) -> float:
    if type(value) is float:
        return value
    value = value.item() if isinstance(value, np.ndarray) else value
    if isinstance(value, str | bytes | np.complexfloating):
        raise TypeError(f"{reprlib.repr(value)} is not a real number")
    return float(value)


def _array(values: Any) -> Array:
    array = np.asarray(values)
    if array.dtype.kind in "cmM":
        raise TypeError(f"{array.dtype} is not a type of real numbers")
    return array.astype(float, copy=False)


def _labels(given: Any) -> list[Label | None] | None:
    return None if given is None else [_label(name) for name in given]


def _label(name: Any) -> Label | None:
    """Return one id. OpenCV and ROS 1's AprilTag detector wrap each in a list of its own.

    One of several values, such as a colour, is its text. Saved maps hold that spelling.
    """
    if isinstance(name, np.ndarray) and name.size == 1:
        name = name.ravel()[0]
    if isinstance(name, list | tuple) and len(name) == 1:
        name = name[0]
    return label(name.decode() if isinstance(name, bytes) else name)
