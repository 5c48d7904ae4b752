"""Vehicles. The odometry reports what the wheels did, and the true motion slips away from it.

So the noise is a function of what was reported and independent of it, as the filter assumes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.events import Steering
from ekf_slam_ros.core.geometry import Pose, arc
from ekf_slam_ros.core.models.motion import GUIDED_STEP
from ekf_slam_ros.sim.world import World

STEERING_LIMIT = 1.2  # rad


class Move(NamedTuple):
    """One step of a vehicle, in its frame at the start of the step."""

    reported: Pose
    true: Pose
    controls: Steering | None = None


class DifferentialDrive:
    """Noise that grows with distance and angle, on top of steady errors of scale and drift."""

    def __init__(self, world: World, random: np.random.Generator) -> None:
        self._errors = world.motion
        self._random = random

    def move(self, t: float, dt: float, v: float, omega: float) -> Move:
        """Drive for the ``dt`` seconds that end at ``t``."""
        e = self._errors
        forward, turn = v * dt, omega * dt
        along, across, around = self._random.standard_normal(3).tolist()
        root_metres = math.sqrt(abs(forward))
        heading_std = math.sqrt(e.turn_std**2 * abs(turn) + e.drift_std**2 * abs(forward))
        true = arc(
            e.distance_scale * forward + e.distance_std * root_metres * along,
            e.lateral_std * root_metres * across,
            e.turn_scale * turn + e.drift * forward + heading_std * around,
        )
        return Move(arc(forward, 0.0, turn + e.gyro_bias * dt), true)

    def calibration(self) -> dict[str, float]:
        """Return the true values of what the filter can calibrate."""
        e = self._errors
        return {"distance_scale": e.distance_scale, "turn_scale": e.turn_scale, "drift": e.drift}


class GuidedVehicle:
    """Durrant-Whyte's vehicle: a driven, steered front axle whose wheels slip, skid and wear."""

    def __init__(self, world: World, random: np.random.Generator) -> None:
        self._errors = e = world.guided
        self._wheelbase = world.motion.wheelbase
        self._random = random
        self._radius = e.wheel_radius + e.wheel_radius_std * float(random.standard_normal())

    def move(self, t: float, dt: float, v: float, omega: float) -> Move:
        """Drive for the ``dt`` seconds that end at ``t``. It cannot turn on the spot."""
        e = self._errors
        rate = v / e.wheel_radius
        sine = omega * self._wheelbase / v if v else 0.0
        steering = math.asin(max(-math.sin(STEERING_LIMIT), min(sine, math.sin(STEERING_LIMIT))))

        # Shorter steps need larger errors to spread the vehicle equally fast.
        draws = self._random.standard_normal(5) * math.sqrt(GUIDED_STEP / dt)
        slip, spin, skid, play, wear = draws.tolist()
        true_rate = rate * (1 + e.slip_std * slip) + e.wheel_rate_std * spin
        true_steering = steering * (1 + e.skid_std * skid) + e.steering_std * play
        true = self._roll(self._radius * true_rate * dt, true_steering)
        self._radius += e.radius_rate_std * wear * dt
        return Move(self._roll(v * dt, steering), true, Steering(t, rate, steering))

    def calibration(self) -> dict[str, float]:
        """Return the true values of what the filter can calibrate."""
        return {"wheel_radius": self._radius}

    def _roll(self, distance: float, steering: float) -> Pose:
        left = distance * math.sin(steering)
        return arc(distance * math.cos(steering), left, left / self._wheelbase)


VEHICLES: dict[str, type[DifferentialDrive | GuidedVehicle]] = {
    "differential": DifferentialDrive,
    "guided": GuidedVehicle,
}
