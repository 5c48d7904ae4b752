"""Run an estimator over recorded events as the node would run it live."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from ekf_slam_ros.core.estimates import PoseEstimate
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import OBSERVATIONS, Event
from ekf_slam_ros.core.models.scans import refuse_what_needs_the_ekf

EARLY = 0.05  # of a period by which a stamp may fall short of its tick


def run(estimator: Engine, events: Iterable[Event]) -> Iterator[PoseEstimate]:
    """Feed in all events, and yield the pose as it was known at the time, at ``predict_rate``.

    A pose is taken just before the next odometry, so that it includes the scans of its own stamp.
    """
    period = 1 / estimator.parameters.predict_rate
    due, resets, started = -math.inf, estimator.resets, False
    particles = estimator.parameters.filter == "fastslam"
    for event in events:
        if not isinstance(event, OBSERVATIONS):
            if estimator.resets != resets:
                due, resets = -math.inf, estimator.resets
            newest = estimator.odometry() if started else None
            if newest is not None and due - EARLY * period <= newest.t < event.t:
                due = due + period if newest.t < due + period / 2 else newest.t + period
                if (pose := estimator.pose()) is not None:
                    yield pose
            started = True
        estimator.add(event)
        if particles:
            refuse_what_needs_the_ekf(estimator.tally)
    estimator.finish()
    pose = estimator.pose() if started else None
    if pose is not None and pose.t >= due - EARLY * period:
        yield pose
