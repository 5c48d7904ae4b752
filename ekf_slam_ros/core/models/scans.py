"""Checking a scan, and bringing it into one form."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Label, Scan
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.models.partial import is_partial
from ekf_slam_ros.core.parameters import Parameters, Sensor
from ekf_slam_ros.core.tally import Tally

NEEDS_EKF = "needs_ekf"
MAX_DETECTIONS = 1000  # in one scan
MIN_RANGE = 1e-3  # m; a bearing means nothing closer than this
MAX_DELAY = 10.0  # s within one sweep


def checked(scan: Scan, parameters: Parameters, tally: Tally) -> Scan | None:
    """Return a scan as arrays of true ranges, with a mount, and without what cannot be used."""
    sensor = parameters.sensor
    try:
        scan = _in_standard_form(scan, parameters)
    except (TypeError, ValueError) as error:
        tally.drop("bad_scan", f"A scan was dropped: {error}. Check the detector.")
        return None
    if ignored := parameters.landmarks.ignore:
        unwanted = {str(int(name)) if name.isdecimal() else name for name in ignored}
        wanted = [name is None or str(name) not in unwanted for name in scan.ids or ()]
        if not all(wanted):
            message = "A detection's id is in landmarks.ignore."
            scan = _keep(scan, np.array(wanted), tally, "ignored_id", message)
    if not parameters.use_ids:
        scan = scan._replace(ids=[None] * scan.size)
    if sensor.use == "bearing" and scan.bearings is not None:
        scan = scan._replace(ranges=None)
    if is_partial(scan):
        return _checked_partial(scan, parameters, tally)
    scan = _checked_whole(scan, sensor, tally)
    if sensor.use == "range":
        return _with_ids(scan._replace(bearings=None), parameters, tally)
    return scan


def _checked_whole(scan: Scan, sensor: Sensor, tally: Tally) -> Scan:
    ranges, bearings = np.asarray(scan.ranges), np.asarray(scan.bearings)
    values = ranges.tolist()  # Lists are quicker than arrays at the size of a usual scan.
    if not math.isfinite(sum(values) + sum(bearings.tolist())) or min(values, default=1) <= 0:
        sound = np.isfinite(ranges) & np.isfinite(bearings) & (ranges > 0)
        message = "A detection's range or bearing is NaN, infinite, zero or negative."
        scan = _keep(scan, sound, tally, "bad_detection", message)
        ranges, bearings = ranges[sound], bearings[sound]

    if (sensor.range_model, sensor.range_scale, sensor.range_offset) != ("range", 1, 0):
        ranges = (ranges - sensor.range_offset) / sensor.range_scale
        if sensor.range_model == "depth":
            ranges = ranges / np.cos(bearings)
        scan = scan._replace(ranges=ranges)
    values = ranges.tolist()
    if values and not (min(values) >= MIN_RANGE and max(values) <= sensor.max_range):
        within = (ranges >= MIN_RANGE) & (ranges <= sensor.max_range)
        message = f"A detection lies outside sensor.max_range, {sensor.max_range:g} m."
        scan = _keep(scan, within, tally, "out_of_range", message)
    return scan


def _checked_partial(scan: Scan, parameters: Parameters, tally: Tally) -> Scan | None:
    """Check the value that a scan has, with a harmless one in place of the other."""
    if scan.ranges is None:
        if not (sound := np.isfinite(scan.bearings)).all():
            message = "A detection's bearing is NaN or infinite."
            scan = _keep(scan, sound, tally, "bad_detection", message)
        return _with_ids(scan, parameters, tally)
    scan = _checked_whole(scan._replace(bearings=np.zeros(scan.size)), parameters.sensor, tally)
    return _with_ids(scan._replace(bearings=None), parameters, tally)


def why_ids_are_needed(value: str) -> str:
    """Say why a ``range`` or a ``bearing`` alone cannot be used without an id."""
    curve = "circle" if value == "range" else "ray"
    return (
        f"A {value} alone fits every landmark on its {curve}, so with no id it cannot be matched."
    )


def _with_ids(scan: Scan, parameters: Parameters, tally: Tally) -> Scan | None:
    """Return what can be used of a scan that has only ranges, or only bearings."""
    what = "range" if scan.bearings is None else "bearing"
    if parameters.filter == "fastslam":
        tally.drop(NEEDS_EKF, f"filter: fastslam cannot use {what}s alone: use filter: ekf.")
        return None
    if not all(named := [name is not None for name in scan.ids or ()]):
        message = f"{why_ids_are_needed(what)} Give each detection an id, and leave use_ids on."
        scan = _keep(scan, np.array(named), tally, "needs_id", message)
    return scan if scan.size else None


def _in_standard_form(scan: Scan, parameters: Parameters) -> Scan:
    ranges = None if scan.ranges is None else np.array(scan.ranges, float)
    bearings = None if scan.bearings is None else np.array(scan.bearings, float)
    if (first := bearings if ranges is None else ranges) is None:
        raise ValueError("it has neither ranges nor bearings")
    count, last = len(first), first if bearings is None else bearings
    if count > MAX_DETECTIONS:
        raise ValueError(f"it has {count} detections, and the limit is {MAX_DETECTIONS}")
    ids = _labels(scan.ids, count)
    signatures = _labels(scan.signatures, count)
    if not first.shape == last.shape == (len(ids),) == (len(signatures),):
        raise ValueError("its ranges, bearings, ids and signatures differ in number")
    delays = None if scan.delays is None else np.array(scan.delays, float)
    if delays is not None and not (delays.shape == (count,) and (abs(delays) <= MAX_DELAY).all()):
        raise ValueError(f"its detections' times are not all within {MAX_DELAY:g} s of its stamp")
    mount = Pose(*(parameters.sensor.mount if scan.mount is None else scan.mount))
    if not math.isfinite(scan.t + sum(mount)):
        raise ValueError("its stamp or its mount is not finite")
    t = float(scan.t) + parameters.sensor.time_offset
    return Scan(t, ranges, bearings, ids, signatures, mount, scan.sensor, delays)


def _labels(given: Sequence[Any] | None, count: int) -> list[Label | None]:
    if given is None:
        return [None] * count
    if set(map(type, given)) == {int} and min(given) >= 0:
        return list(given)
    return [name if type(name) is int and name >= 0 else _label(name) for name in given]


def _label(name: object) -> Label | None:
    if isinstance(name, numbers.Real):
        return int(float(name)) if 0 <= float(name) < 2**53 else None
    return (str(name) or None) if name is not None else None


def _keep(scan: Scan, keep: Array, tally: Tally, reason: str, message: str) -> Scan:
    which = np.flatnonzero(keep).tolist()
    tally.drop(reason, message, len(keep) - len(which))
    return some_of(scan, which)


def refuse_what_needs_the_ekf(tally: Tally) -> None:
    """Stop a run whose input FastSLAM has no use for. That is a wrong setting, not a bad scan."""
    if NEEDS_EKF in tally.dropped:
        del tally.dropped[NEEDS_EKF]
        raise SlamError(tally.messages[NEEDS_EKF])


def with_only(value: str, scan: Scan) -> Scan:
    """Return a scan with only its ``range``, or only its ``bearing``."""
    return scan._replace(bearings=None) if value == "range" else scan._replace(ranges=None)


def some_of(scan: Scan, which: list[int]) -> Scan:
    """Return a scan with only the detections at some indices."""
    ids, signatures = scan.ids, scan.signatures
    return scan._replace(
        ranges=None if scan.ranges is None else np.take(scan.ranges, which),
        bearings=None if scan.bearings is None else np.take(scan.bearings, which),
        ids=ids and [ids[i] for i in which],
        signatures=signatures and [signatures[i] for i in which],
        delays=None if scan.delays is None else np.take(scan.delays, which),
    )
