"""`Scene`'s events as ranges alone or bearings alone, and with satellite fixes."""

import math

import numpy as np
from scenes import ROOM, Scene

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.events import Fix, Scan
from ekf_slam_ros.core.geometry import Pose, compose
from ekf_slam_ros.core.models.scans import with_only

DATUM = Datum(52.5, 13.4)
BEACON = 6 + 9j
EXACT = {f"motion.{name}_std": 0.01 for name in ("distance", "lateral", "turn", "drift")}


def only(value, events, height=0.0):
    """Return events whose scans have only a ``range`` or a ``bearing``, five times a second."""
    return [
        with_only(value, e._replace(ranges=np.hypot(e.ranges, height))) if type(e) is Scan else e
        for e in events
        if type(e) is not Scan or round(e.t * 10) % 2 == 0
    ]


class Outdoors(Scene):
    """The points are east and north of `DATUM`. ``error`` gives a fix's, from its time."""

    def __init__(self, points, start, antenna=(0.0, 0.0), **options):
        super().__init__(points, **options)
        self.pose, self.antenna, self.error, self.std = start, antenna, lambda t: 0j, 0.5

    def fix(self):
        place = complex(*compose(self.pose, (*self.antenna, 0.0))[:2]) + self.error(self.t)
        return Fix(self.t, *DATUM.to_earth(place), self.std, (*self.antenna, 0.0))

    def drive(self, seconds, v=0.0, omega=0.0, drift=0.0, fixes=True):
        events = []
        for _ in range(round(seconds * 10)):
            due = [self.fix()] if fixes and self.step % 10 == 0 else []
            odometry, scan = super().drive(0.1, v, omega, drift)
            events += [odometry, *[scan] * (self.step % 2), *due]
        return events


class Yard(Outdoors):
    """The room's landmarks, fixes, and one beacon that gives ranges alone."""

    def __init__(self):
        super().__init__(ROOM, Pose(2, -5, 2.0))

    def drive(self, seconds, v=0.0, omega=0.0):
        events = []
        for _ in range(round(seconds * 2)):
            distance = abs(BEACON - complex(*self.pose[:2]))
            events += [Scan(self.t, [distance], None, ["beacon"]), *super().drive(0.5, v, omega)]
        return events


def scattered(count, size, seed=0):
    """Return points on a jittered grid about the origin."""
    side, random = math.ceil(count**0.5), np.random.default_rng(seed)
    cells = np.array([complex(*divmod(k, side)) for k in range(count)]) - (side - 1) * (0.5 + 0.5j)
    return list((cells + random.uniform(-0.3, 0.3, (count, 2)) @ [1, 1j]) * size / side)
