"""Plaza (Djugash, Hamner and Roth, Carnegie Mellon University): a mower among radio beacons."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ekf_slam_ros.core.events import Event, Odometry, Scan
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.datasets.common import in_time_order, positions
from ekf_slam_ros.files.datasets.matlab import MatFile

VARIABLES = {"DR", "TD"}


def read(file: MatFile) -> Recording:
    """Return the run. ``DR`` has rows of (t, distance, turn), and ``TD`` (t, _, beacon, range)."""
    steps, radio = file.matrix("DR", columns=3), file.matrix("TD", columns=4)
    if not (len(steps) and np.isfinite(steps).all() and np.isfinite(radio[:, :3]).all()):
        raise file.refusal("DR", "or 'TD' is empty, or has a value that is not a finite number")
    t, distances, turns = steps.T
    yaws = turns.cumsum()
    path = (distances * np.exp(1j * (yaws - turns / 2))).cumsum()
    rows = radio[np.argsort(radio[:, 0], kind="stable")].tolist()

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        motion = map(Odometry, *(c.tolist() for c in (t, path.real, path.imag, yaws)))
        return in_time_order(motion, (Scan(t, [r], None, [int(k)]) for t, _, k, r in rows))

    return Recording("Plaza", events, float(np.ptp(t)), _truth(file), "plaza")


def _truth(file: MatFile) -> Truth:
    if not {"GT", "TL"} <= file.names:
        return Truth()
    beacons, poses = file.matrix("TL", columns=3).tolist(), file.matrix("GT", columns=4)
    return Truth(positions(*poses.T), {int(k): (x, y) for k, x, y in beacons})
