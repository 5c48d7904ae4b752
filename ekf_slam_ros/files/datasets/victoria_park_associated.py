"""Victoria Park with its associations made, in the text form that GTSAM ships.

``ODOMETRY i j dx dy dθ`` moves from pose i to pose j, and ``LANDMARK i id x y`` is a tree in the
frame of pose i. The covariances that end each line are the same throughout, and are not read.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path

from ekf_slam_ros.core.events import Event, Odometry, Scan
from ekf_slam_ros.core.geometry import Pose, compose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.datasets.columns import Columns, opening

PRESET = "victoria_park_associated"
STEP = 0.2136
"""Seconds from pose to pose. The file has no clock, and this is the period of the car's laser."""

Sighting = tuple[float, float, int]
"""Range, bearing and id."""


def holds(path: Path) -> bool:
    """Tell whether a file is of this form."""
    return re.search(r"(?im)^\s*(ODOMETRY|LANDMARK)(\s+\d+){2}\s", opening(path)) is not None


def read(path: Path) -> Recording:
    """Return the run, starting at time 0."""
    file = Columns(path)
    poses, sightings = _parse(file)

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        file.count_loss(tally)
        for k, (pose, seen) in enumerate(zip(poses, sightings, strict=True)):
            ranges, bearings, ids = zip(*seen, strict=True) if seen else ((), (), ())
            yield Odometry(k * STEP, *pose)
            yield Scan(k * STEP, ranges, bearings, ids)

    duration = STEP * (len(poses) - 1)
    return Recording("Victoria Park, associated", events, duration, preset=PRESET)


def _parse(file: Columns) -> tuple[list[Pose], list[list[Sighting]]]:
    poses = [Pose()]
    sightings: list[list[Sighting]] = [[]]
    newest = None
    for line, (kind, *words) in file:
        count = {"ODOMETRY": 11, "LANDMARK": 7}.get(kind.upper())
        if count is None:
            file.refuse(line, f"{kind[:20]!r} is not ODOMETRY or LANDMARK.")
        elif values := file.numbers(line, words, count):
            origin, target, x, y, third, *_ = values
            if not all(map(math.isfinite, values)):
                file.refuse(line, "a number is not finite.")
            elif newest not in (None, origin):
                file.refuse(line, f"it starts from pose {origin:g}, but the newest is {newest:g}.")
            elif kind.upper() == "ODOMETRY":
                poses.append(compose(poses[-1], Pose(x, y, third)))
                sightings.append([])
                newest = target
            else:
                sightings[-1].append((math.hypot(x, y), math.atan2(y, x), int(target)))
    return poses, sightings
