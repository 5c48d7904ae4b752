"""Follows a route: a speed profile, and steering in proportion to the heading error."""

from __future__ import annotations

import cmath
import math
from collections import deque

from ekf_slam_ros.core.geometry import Pose, compose, inverse, wrap
from ekf_slam_ros.sim.route import Route
from ekf_slam_ros.sim.world import Driving

REACTION = 1.0  # s


class Driver:
    """Steers by the odometry, and learns `REACTION` seconds later where the robot really was.

    A driver who undid each slip at once would write the truth into the odometry.
    """

    def __init__(self, route: Route, driving: Driving, dt: float) -> None:
        self._route = route
        self._driving = driving
        laps = driving.laps if route.closed else min(driving.laps, 1.0)
        self._goal = laps * route.length
        self._dt = dt
        self._world_from_odom: deque[Pose] = deque(maxlen=round(REACTION / dt) + 1)
        self._progress = 0.0
        self._speed = 0.0
        mean_speed = route.length / route.lap_time
        self.duration = laps * route.lap_time + mean_speed / driving.acceleration
        """Roughly how many seconds the drive takes."""

    @property
    def arrived(self) -> bool:
        """Whether the whole distance has been driven."""
        return self._progress >= self._goal

    def command(self, truth: Pose, odometry: Pose) -> tuple[float, float]:
        """Return the speed and turn rate for the next step."""
        if self.arrived:
            return 0.0, 0.0
        self._world_from_odom.append(compose(truth, inverse(odometry)))
        pose, dt = compose(self._world_from_odom[0], odometry), self._dt
        position = complex(pose.x, pose.y)
        point, tangent, wanted = self._route.at(self._progress)
        self._progress += ((position - point) / tangent).real

        limit = self._driving.acceleration
        stoppable = math.sqrt(2 * limit * max(self._goal - self._progress, 0.0))
        wanted = max(wanted, self._speed - limit * dt)
        self._speed = min(wanted, self._speed + limit * dt, stoppable)

        # Aiming inside the next two steps would overshoot at every step.
        lookahead = max(self._driving.lookahead, 2 * self._speed * dt)
        target = self._route.at(self._progress + lookahead)[0]
        error = wrap(cmath.phase(target - position) - pose.yaw)
        # This gain holds a circle with no steady error.
        return self._speed, 2 * self._speed / lookahead * error
