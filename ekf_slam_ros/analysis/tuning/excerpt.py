"""The bounded part of a recording that tuning replays many times.

An excerpt is a list of dead-reckoned poses and checked scans, in arrival order. Its ranges are
already corrected, and each is unique, so that an innovation's range tells which detection it is.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from ekf_slam_ros.core.estimator import Estimator
from ekf_slam_ros.core.events import Event, Odometry, Scan
from ekf_slam_ros.core.geometry import wrap
from ekf_slam_ros.core.models.scans import checked, some_of
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally

Excerpt = list[Event]

AS_CORRECTED = {"sensor.range_model": "range", "sensor.range_scale": 1, "sensor.range_offset": 0}
LONGEST = 600.0  # s of driving
MOST_SCANS = 4000  # that hold a detection
MOST_EVENTS = 60_000
MOST_DETECTIONS = 20  # of one scan; the nearest are kept
ODOMETRY_PERIOD = 0.045  # s; faster odometry costs time and tells no more
CREEP = 0.005  # m or rad in a `PAUSE`, below which the robot stands
PAUSE = 1.0  # s
DITHER = 1e-7  # m


def take_excerpt(events: Iterable[Event], parameters: Parameters, tally: Tally) -> Excerpt:
    """Read the start of the drive, up to the limits above or a rewind of the clock.

    A standing robot repeats one error over and over, which would pass for a perfect sensor. So its
    scans are left out, and so is all that comes before the first move.
    """
    reckoner = Estimator(parameters.changed({"mode": "mapping"}), tally=tally)
    unshifted = parameters.changed({"sensor.time_offset": 0})
    random = np.random.default_rng(0)
    kept: Excerpt = []
    last = mark = None
    scans, driven, moving = 0, 0.0, False
    for event in events:
        if isinstance(event, Scan):
            if moving and (scan := checked(event, unshifted, tally)) is not None:
                nearest = np.argsort(scan.ranges)[:MOST_DETECTIONS]
                scan = some_of(scan, sorted(nearest.tolist()))
                dither = DITHER * random.random(len(scan.ranges))
                kept.append(scan._replace(ranges=scan.ranges + dither))
                scans += len(dither) > 0
            continue
        reckoner.add(event)
        if reckoner.resets or driven > LONGEST or scans >= MOST_SCANS or len(kept) > MOST_EVENTS:
            break
        pose = reckoner.odometry()
        if pose is None or (last is not None and pose.t - last.t < ODOMETRY_PERIOD):
            continue
        last, mark = pose, mark or pose
        if (moved := _has_moved(mark, pose)) or pose.t - mark.t > PAUSE:
            driven += min(pose.t - mark.t, PAUSE) * moved
            mark, moving = pose, moved
        if kept or moving:
            kept.append(pose)
    return kept


def count_scans(excerpt: Excerpt) -> int:
    """Return the number of scans that hold a detection."""
    return sum(isinstance(event, Scan) and len(event.ranges) > 0 for event in excerpt)


def count_detections(excerpt: Excerpt) -> int:
    """Return the number of detections."""
    return sum(len(event.ranges) for event in excerpt if isinstance(event, Scan))


def head(excerpt: Excerpt, scans: int) -> Excerpt:
    """Return the events up to so many scans that hold a detection."""
    for index, event in enumerate(excerpt):
        scans -= count_scans([event])
        if scans < 0:
            return excerpt[:index]
    return excerpt


def thinned(excerpt: Excerpt, scans: int) -> Excerpt:
    """Return all the odometry, and about so many scans, evenly spread for each sensor."""
    share = min(scans / max(count_scans(excerpt), 1), 1.0)
    seen: Counter[str] = Counter()
    kept = []
    for event in excerpt:
        if isinstance(event, Scan):
            seen[event.sensor] += 1
            if int(seen[event.sensor] * share) == int((seen[event.sensor] - 1) * share):
                continue
        kept.append(event)
    return kept


def labelled(excerpt: Excerpt, ids: Mapping[float, int]) -> Excerpt:
    """Give each detection the id that its range has in ``ids``, and leave out all the others."""
    kept = []
    for event in excerpt:
        if isinstance(event, Scan):
            event = some_of(event, [row for row, r in enumerate(event.ranges) if r in ids])
            event = event._replace(ids=[ids[r] for r in event.ranges], signatures=None)
        if not isinstance(event, Scan) or event.ids:
            kept.append(event)
    return kept


def _has_moved(start: Odometry, end: Odometry) -> bool:
    distance = math.hypot(end.x - start.x, end.y - start.y)
    return max(distance, abs(wrap(end.yaw - start.yaw))) > CREEP
