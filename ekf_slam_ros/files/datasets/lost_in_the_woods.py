"""Lost in the Woods (Barfoot, University of Toronto): a laser, 17 tubes and motion capture."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ekf_slam_ros.core.events import Event, Scan
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.datasets.common import held, positions
from ekf_slam_ros.files.datasets.matlab import MatFile

VARIABLES = {"t", "v", "om", "r", "b"}
LARGEST_ZERO_ERROR = 0.03  # m/s
SHORTEST_REST = 10  # rows


def read(file: MatFile) -> Recording:
    """Return the run. A tube's id is its column, counted from 0.

    A row's velocities fit the motion capture best over the step that starts at its stamp.
    """
    t = file.times("t")
    v, omega = file.vector("v", len(t)), file.vector("om", len(t))
    v = v - _reading_at_rest(v)
    ranges = file.matrix("r", len(t))
    bearings = file.matrix("b", *ranges.shape)

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        for k, step in enumerate(held(t, v, omega)):
            seen = np.flatnonzero(ranges[k])  # A range of zero stands for unseen.
            yield step
            yield Scan(step.t, ranges[k, seen], bearings[k, seen], seen.tolist())

    mount = {"sensor.mount": [*file.vector("d", 1).tolist(), 0.0, 0.0]} if "d" in file.names else {}
    duration, truth = float(np.ptp(t)), _truth(file)
    return Recording("Lost in the Woods", events, duration, truth, "lost_in_the_woods", mount)


def _reading_at_rest(v: Array) -> float:
    """Return the speed's zero error: the one small value that repeats while the robot stands."""
    values, counts = np.unique(v[np.abs(v) < LARGEST_ZERO_ERROR], return_counts=True)
    return float(values[counts.argmax()]) if counts.max(initial=0) >= SHORTEST_REST else 0.0


def _truth(file: MatFile) -> Truth:
    tubes = file.matrix("l", columns=2).tolist() if "l" in file.names else []
    poses = np.empty((0, 4))
    if {"x_true", "y_true", "th_true"} <= file.names:
        t = file.times("t")
        columns = np.array([t, *(file.vector(f"{n}_true", len(t)) for n in ("x", "y", "th"))])
        if "true_valid" in file.names:
            columns = columns[:, file.vector("true_valid", len(t)) != 0]
        poses = positions(*columns)
    return Truth(poses, {column: (x, y) for column, (x, y) in enumerate(tubes)})
