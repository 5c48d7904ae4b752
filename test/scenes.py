"""A scripted robot among points, for tests that need exact control of what the estimator gets."""

import math

import numpy as np

from ekf_slam_ros.core.events import Odometry, Scan
from ekf_slam_ros.core.geometry import Pose, arc, compose, inverse, transform

ROOM = [3 + 1j, 4 - 2j, -2 + 3j, 1 + 4.5j, -3 - 1.5j, 0.5 - 3j]


class Scene:
    """Drives at 10 Hz. Odometry and detections are exact unless a test makes them otherwise."""

    def __init__(self, points=ROOM, ids=True, reach=math.inf, noise=0.0, seed=0):
        self.points = dict(enumerate(points))
        self.ids, self.reach, self.noise = ids, reach, noise
        self.random = np.random.default_rng(seed)
        self.step, self.pose, self.odometry = 0, Pose(), Pose()

    @property
    def t(self):
        return self.step / 10

    def scan(self):
        offsets = transform(inverse(self.pose), np.array(list(self.points.values()), complex))
        visible = np.abs(offsets) < self.reach
        offsets = offsets[visible] + self.random.normal(0, self.noise, (visible.sum(), 2)) @ [1, 1j]
        names = [name for name, seen in zip(self.points, visible, strict=True) if seen]
        return Scan(self.t, np.abs(offsets), np.angle(offsets), names if self.ids else None)

    def drive(self, seconds, v=0.0, omega=0.0, drift=0.0):
        """Return the events of a stretch. ``drift`` is a turn rate that only the odometry has."""
        events = []
        for _ in range(round(seconds * 10)):
            events += Odometry(self.t, *self.odometry), self.scan()
            self.step += 1
            self.pose = compose(self.pose, arc(v / 10, 0, omega / 10))
            self.odometry = compose(self.odometry, arc(v / 10, 0, (omega + drift) / 10))
        return events


def feed(estimator, events):
    for event in events:
        estimator.add(event)
    return estimator


def positions(estimator):
    return {mark.id: complex(mark.x, mark.y) for mark in estimator.landmarks()}


def map_error(estimator, points):
    """Return the largest distance from a landmark to the nearest true point."""
    mapped = np.array(list(positions(estimator).values()))
    return np.abs(mapped[:, None] - np.array(list(points))).min(axis=1).max()


def pose_error(estimator, scene):
    """Return the position error, after one more event at the scene's present time."""
    estimator.add(Odometry(scene.t, *scene.odometry))
    pose = estimator.pose()
    return math.hypot(pose.x - scene.pose.x, pose.y - scene.pose.y)


def slopes(function, x, h=1e-6):
    """Return a function's Jacobian by central differences."""
    steps = h * np.eye(len(x))
    return np.array([np.subtract(function(x + s), function(x - s)) / (2 * h) for s in steps]).T
