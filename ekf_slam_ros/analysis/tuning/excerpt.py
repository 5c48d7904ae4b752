"""The bounded part of a recording on which ``tune`` works: dead-reckoned poses, and scans."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event, Fix, Odometry, Scan
from ekf_slam_ros.core.geometry import wrap
from ekf_slam_ros.core.models.scans import checked
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally

LONGEST = 600.0  # s of driving
MOST_SCANS = 4000  # that hold a detection
MOST_EVENTS = 60_000
MOST_DETECTIONS = 30_000
ODOMETRY_PERIOD = 0.045  # s; faster odometry costs time and tells no more
CREEP = 0.005  # m or rad in a `PAUSE`, below which the robot stands
PAUSE = 1.0  # s


class Excerpt(NamedTuple):
    """Events in arrival order, and the number of usable detections among them."""

    events: list[Event]
    detections: int


def take_excerpt(events: Iterable[Event], parameters: Parameters, tally: Tally) -> Excerpt:
    """Read the start of the drive, up to the limits above or a rewind of the clock.

    A standing robot repeats one error over and over, which would pass for a perfect sensor. So its
    scans are left out, and so is all that comes before the first move.
    """
    reckoner = Engine(parameters.changed({"mode": "mapping"}), tally=tally)
    kept: list[Event] = []
    last = mark = None
    scans, detections, driven, moving = 0, 0, 0.0, False
    for event in events:
        if isinstance(event, Fix):  # The values are those of the odometry and the detector.
            continue
        if isinstance(event, Scan):
            if moving and (scan := checked(event, parameters, tally)) is not None:
                kept.append(event)  # As it came, since the parameters are yet to be found.
                scans, detections = scans + bool(scan.size), detections + scan.size
            continue
        reckoner.add(event)
        if reckoner.resets or driven > LONGEST or len(kept) > MOST_EVENTS:
            break
        if scans >= MOST_SCANS or detections >= MOST_DETECTIONS:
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
    return Excerpt(kept, detections)


def _has_moved(start: Odometry, end: Odometry) -> bool:
    distance = math.hypot(end.x - start.x, end.y - start.y)
    return max(distance, abs(wrap(end.yaw - start.yaw))) > CREEP
