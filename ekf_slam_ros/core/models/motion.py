"""Motion models: how controls become a move, and how wrong that move is.

Every input is first dead-reckoned into poses (`MotionModel.reckon`). The filters then take the
pose differences, as in Thrun, Burgard and Fox, Probabilistic Robotics, chapter 5.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.events import Steering, Velocity
from ekf_slam_ros.core.geometry import Array, Pose, arc, arc_lengths, chord_ratio, wrap
from ekf_slam_ros.core.models.range_bearing import Camera, RangeBearing
from ekf_slam_ros.core.parameters import Parameters

GUIDED_STEP = 0.1  # s; the step at which the guided vehicle's errors are stated
WALKS = {"turn_scale": 0.02, "drift": 0.02, "turn_bias": 0.02, "crab": 0.02}
SLOW_WALK = 0.005
"""How fast a calibration state wanders, in its first standard deviations per √m driven.

How a vehicle turns and slides depends on the ground. How far it rolls is mostly geometry.
"""
JITTER = 3.0  # standard deviations of a straight step's turn, below which a turn may be mere noise
TIGHTEST = 8.0  # rad/m; a tighter turn is one on the spot, and loses no more travel

Twist = tuple[Any, Any, Any]
"""Metres forward, metres left and radians turned along an arc: numbers, or arrays of many."""


class Step(NamedTuple):
    """One piece of odometry: the move in the robot's frame at its start, and its duration."""

    move: Pose
    dt: float
    position_doubt: float = 0.0
    """Extra variance, where the odometry had a gap or a jump."""
    yaw_doubt: float = 0.0


class Errors(NamedTuple):
    """A reported twist with its systematic errors taken out."""

    twist: Twist
    sensitivities: list[Twist]
    """The twist's derivative by each calibration state."""
    noises: list[Twist]
    """One standard deviation of each independent error."""
    walks: list[Any]
    """The variance that each calibration state gains."""


class Transition(NamedTuple):
    """The robot's states after a step, their Jacobian G and the added covariance R."""

    mean: list[float]
    jacobian: Array
    noise: Array


class MotionModel:
    """Wheel odometry, whose noise grows with distance and angle. Velocities follow an exact arc."""

    noise_names: tuple[tuple[str, ...], ...] = (
        ("motion.distance_std", "motion.lateral_std"),
        ("motion.turn_std",),
        ("motion.drift_std",),
    )
    """The parameters that each of `factors` raises."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._exact = parameters.mode == "mapping"
        self.own = {} if self._exact else self._calibration()
        """The motion's part of `calibration`."""
        sensor, first = parameters.sensor, 3 + len(self.own)
        lens = sensor.self_calibrate and parameters.filter == "ekf"
        self.sensor = Camera(sensor, first) if lens else RangeBearing(sensor)
        """The model of the detector that the robot carries, whose states follow the motion's."""
        self.calibration = self.own | self.sensor.calibration
        """The first guess and standard deviation of each state that follows x, y and yaw."""
        stds = ((name, std) for name, (_, std) in self.own.items())
        self._walk_rates = [(WALKS.get(name, SLOW_WALK) * std) ** 2 for name, std in stds]
        self.factors: Sequence[float] = (1.0, 1.0, 1.0)
        """On the noise of position, of heading from turning, and of heading from driving."""
        size = 3 + len(self.calibration)
        self._at_rest = np.array([np.eye(size), np.zeros((size, size))])
        """The Jacobian and the noise of no step. `_places` are the entries that a step sets."""
        G, R = np.arange(2 * size * size).reshape(2, size, size)
        self._places = np.r_[G[:3, 2:first].T.ravel(), R[:3, :3].ravel(), R.diagonal()[3:first]]

    def reckon(self, controls: Velocity | Steering, dt: float) -> Pose:
        """Return the move that the controls make in ``dt`` seconds."""
        v, lateral, omega = self._velocity(controls)
        return arc(v * dt, lateral * dt, omega * dt)

    def prior(self) -> tuple[list[float], Array]:
        """Return the robot's states and their covariance at an exactly known origin."""
        pairs = [(0.0, 0.0)] * 3 + list(self.calibration.values())
        return [mean for mean, _ in pairs], np.diag([std**2 for _, std in pairs])

    def transition(self, robot: Sequence[float], step: Step) -> Transition:
        """Return what one step does to the robot's states."""
        x, y, yaw, *calibration = robot
        reported = arc_lengths(step.move)
        if self._exact:
            errors = Errors(reported, [], [(0.0, 0.0, 0.0)], [])
        else:
            errors = self.errors(reported, step.dt, calibration[: len(self.own)])
        forward, left, turn = errors.twist

        # The move is the arc's chord. A change of the twist stretches and swings that chord.
        stretch = chord_ratio(turn) * cmath.exp(1j * (yaw + turn / 2))
        chord = stretch * complex(forward, left)
        swing = chord * complex(_chord_ratio_slope(turn), 0.5)
        entries = [-chord.imag, chord.real, 1.0]
        for d_forward, d_left, d_turn in errors.sensitivities:
            shift = stretch * (d_forward + 1j * d_left) + swing * d_turn
            entries += shift.real, shift.imag, d_turn
        xx = yy = 0.0 if self._exact else step.position_doubt
        xy, xt, yt, tt = 0.0, 0.0, 0.0, 0.0 if self._exact else step.yaw_doubt
        for d_forward, d_left, dt in errors.noises:
            shift = stretch * (d_forward + 1j * d_left) + swing * dt
            dx, dy = shift.real, shift.imag
            xx, xy, xt = xx + dx * dx, xy + dx * dy, xt + dx * dt
            yy, yt, tt = yy + dy * dy, yt + dy * dt, tt + dt * dt
        entries += xx, xy, xt, xy, yy, yt, xt, yt, tt, *errors.walks

        both = self._at_rest.copy()
        both.put(self._places, entries)
        mean = [x + chord.real, y + chord.imag, wrap(yaw + turn), *calibration]
        return Transition(mean, both[0], both[1])

    def _velocity(self, controls: Velocity | Steering) -> Twist:
        if isinstance(controls, Velocity):
            return controls.v, controls.lateral, controls.omega
        # A car, at the centre of its rear axle.
        motion = self._parameters.motion
        curvature = math.tan(controls.steering) / motion.wheelbase
        v = controls.speed / (1 - curvature * motion.encoder_offset)
        return v, 0.0, v * curvature

    def _calibration(self) -> dict[str, tuple[float, float]]:
        motion = self._parameters.motion
        if not motion.self_calibrate:
            return {}
        return {
            "distance_scale": (1.0, 0.05),
            "turn_scale": (1.0, 0.05),
            "drift": (0.0, max(motion.drift_std / 2, 0.002)),  # rad/m
            "crab": (0.0, 0.03),  # rad from the heading to the direction of travel
            "turn_loss": (0.0, 0.05),  # m of travel lost for each radian turned
            "turn_bias": (0.0, 0.02),  # rad to the left for each radian turned either way
        }

    def errors(self, reported: Twist, dt: Any, calibration: Sequence[float]) -> Errors:
        """Return what is wrong with one step, or with arrays of steps alike."""
        motion, (slip, skid, drifting) = self._parameters.motion, self.factors
        forward, left, turn = reported
        metres = abs(forward + 1j * left)
        turning = (skid * motion.turn_std) ** 2 * abs(turn)
        turning = turning + (drifting * motion.drift_std) ** 2 * metres
        # Heading errors arise all along the step. The last term makes one long step as
        # uncertain as many short ones.
        across = (slip * motion.lateral_std) ** 2 * metres + metres**2 * turning / 12
        noises = [
            (slip * motion.distance_std * metres**0.5, 0.0, 0.0),
            (0.0, across**0.5, 0.0),
            (0.0, 0.0, turning**0.5),
        ]
        if not calibration:
            return Errors(reported, [], noises, [])

        distance_scale, turn_scale, drift, crab, turn_loss, turn_bias = calibration
        crabbed = (forward + 1j * left) * cmath.exp(1j * crab)
        tight = abs(turn) >= TIGHTEST * metres
        lost = crabbed * (tight * TIGHTEST + (1 - tight) * abs(turn) / (metres + tight))
        travel = distance_scale * crabbed - turn_loss * lost
        # Scaling the noise down always fits better, so only real turns are scaled.
        noise = (JITTER * motion.drift_std) ** 2 * metres
        steady = turn**5 / (turn**4 + noise**2 + 1e-300)
        sensitivities = [
            (crabbed.real, crabbed.imag, 0.0),
            (0.0, 0.0, steady),
            (0.0, 0.0, forward),
            (-travel.imag, travel.real, 0.0),
            (-lost.real, -lost.imag, 0.0),
            (0.0, 0.0, abs(turn)),
        ]
        walks = [metres * rate for rate in self._walk_rates]
        twist = (
            travel.real,
            travel.imag,
            turn + (turn_scale - 1) * steady + drift * forward + turn_bias * abs(turn),
        )
        return Errors(twist, sensitivities, noises, walks)


class EulerModel(MotionModel):
    """Velocities by forward Euler: drive straight, then turn."""

    def reckon(self, controls: Velocity | Steering, dt: float) -> Pose:
        v, lateral, omega = self._velocity(controls)
        return Pose(v * dt, lateral * dt, omega * dt)


class GuidedModel(MotionModel):
    """Durrant-Whyte's guided vehicle, at its driven and steered front axle.

    The wheel slips and skids, and its radius is a state.
    """

    noise_names = (
        ("guided.slip_std", "guided.wheel_rate_std"),
        (),
        ("guided.skid_std", "guided.steering_std"),
    )

    def _velocity(self, controls: Velocity | Steering) -> Twist:
        if isinstance(controls, Velocity):
            return super()._velocity(controls)
        speed = self._parameters.guided.wheel_radius * controls.speed
        forward, left, turn = map(float, self._roll(speed, controls.steering))
        return forward, left, turn

    def _calibration(self) -> dict[str, tuple[float, float]]:
        guided = self._parameters.guided
        return {"wheel_radius": (guided.wheel_radius, guided.wheel_radius_std)}

    def errors(self, reported: Twist, dt: Any, calibration: Sequence[float]) -> Errors:
        guided, (radius,) = self._parameters.guided, calibration
        forward, left, turn = per_radius = [part / guided.wheel_radius for part in reported]
        sign = np.copysign(1.0, forward)
        rolled = sign * np.hypot(forward, left)  # radians of the wheel
        steering = np.arctan2(sign * left, sign * forward)

        # Errors that are white at the stated step add up in proportion to time.
        steps = dt / GUIDED_STEP
        slip = np.hypot(guided.slip_std * rolled / steps, guided.wheel_rate_std * GUIDED_STEP)
        skid = np.hypot(guided.skid_std * steering, guided.steering_std) * rolled / steps
        spread = radius * np.sqrt(steps)
        return Errors(
            (radius * forward, radius * left, radius * turn),
            [(per_radius[0], per_radius[1], per_radius[2])],
            [
                self._roll(spread * slip * self.factors[0], steering),
                self._roll(spread * skid * self.factors[2], steering + math.pi / 2),
            ],
            [(guided.radius_rate_std * GUIDED_STEP) ** 2 * steps],
        )

    def _roll(self, distance: Any, steering: Any) -> Twist:
        left = distance * np.sin(steering)
        return distance * np.cos(steering), left, left / self._parameters.motion.wheelbase


MODELS = {"arc": MotionModel, "car": MotionModel, "euler": EulerModel, "guided": GuidedModel}


def motion_model(parameters: Parameters) -> MotionModel:
    """Return the model that ``motion.model`` names."""
    return MODELS[parameters.motion.model](parameters)


def _chord_ratio_slope(turn: float) -> float:
    """Return the derivative of the logarithm of `chord_ratio`."""
    return 0.5 / math.tan(turn / 2) - 1 / turn if abs(turn) > 1e-3 else -turn / 12
