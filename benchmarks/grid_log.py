"""The speed benchmark's log: a jittered grid of landmarks, mapped in rows and crossed again."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ekf_slam_ros.core.events import Event, Label, Odometry, Scan
from ekf_slam_ros.core.geometry import Array, Pose, arc, compose, inverse, transform, wrap
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Truth

SPACING = 2.0  # m between landmarks
JITTER = 0.4  # m either way
DETECTIONS = 10  # a step: the nearest landmarks outside the blind zone
BLIND_ZONE = 0.5  # m
PERIOD = 0.1  # s a step
STRIDE = 0.5  # m a step
SHARPEST_TURN = 0.4  # rad a step


@dataclass(frozen=True)
class Log:
    """Steps of one prediction and one scan, with the noise that every contender is told."""

    odometry: list[Odometry]
    scans: list[Scan]
    move_stds: Array
    """Rows of (along, across, turn) for the move that ends at each step."""
    range_std: float
    bearing_std: float
    exploring: int
    """The number of steps before the robot starts to cross its map again."""
    truth: Truth
    first_seen: dict[Label, int]
    """The step at which each landmark is first detected."""

    def events(self) -> Iterator[Event]:
        """Return the steps as one stream."""
        return itertools.chain.from_iterable(zip(self.odometry, self.scans, strict=True))

    def without_ids(self) -> Log:
        """Return the same log as an anonymous detector would give it."""
        return replace(self, scans=[scan._replace(ids=None) for scan in self.scans])

    def phases(self) -> dict[str, range]:
        """Return the steps of each phase."""
        steps = range(len(self.scans))
        return {"exploring": steps[: self.exploring], "revisiting": steps[self.exploring :]}


def grid_log(
    landmarks: int, revisiting: int = 400, seed: int = 0, view: float | None = None
) -> Log:
    """Return a log with the default noise. A scan has the nearest, or all within a ``view``."""
    random, defaults = np.random.default_rng(seed), Parameters()
    columns = math.ceil(math.sqrt(landmarks))
    row, column = np.divmod(np.arange(landmarks), columns)
    points = SPACING * (column + 1j * (row - 0.5))
    points += random.uniform(-JITTER, JITTER, (landmarks, 2)) @ [1, 1j]

    width, lanes = SPACING * (columns - 1), int(row[-1]) // 2 + 1
    poses, turns = [Pose()], [0.0]
    for goal in _rows(width, lanes):
        _drive(poses, turns, goal)
    exploring = len(poses)
    for goal in itertools.cycle(_bow_tie(poses[-1], width)):
        if len(poses) >= exploring + revisiting:
            break
        _drive(poses, turns, goal)
    del poses[exploring + revisiting :], turns[exploring + revisiting :]

    times = (PERIOD * np.arange(len(poses))).tolist()
    stds = _move_stds(np.array(turns), defaults)
    scans = [_scan(t, pose, points, view, random) for t, pose in zip(times, poses, strict=True)]
    sightings = [(name, k) for k, scan in enumerate(scans) for name in scan.ids or ()]
    return Log(
        _odometry(times, turns, stds, random),
        scans,
        stds,
        defaults.sensor.range_std,
        defaults.sensor.bearing_std,
        exploring,
        Truth(np.column_stack([times, poses]), {i: (p.real, p.imag) for i, p in enumerate(points)}),
        {name: k for name, k in reversed(sightings) if name is not None},
    )


def _rows(width: float, lanes: int) -> Iterator[complex]:
    """Yield the goals of a drive to and fro, each lane between two rows of landmarks."""
    for lane in range(lanes):
        along = np.arange(0, width + 1, SPACING)
        for x in along[::-1] if lane % 2 else along:
            yield complex(x, 2 * SPACING * lane)


def _bow_tie(corner: Pose, width: float) -> list[complex]:
    """Return a round of both diagonals, starting from the corner where the rows end."""
    near, far = (0.0, width) if corner.x < width / 2 else (width, 0.0)
    return [complex(far, 0), complex(far, corner.y), complex(near, 0), complex(near, corner.y)]


def _drive(poses: list[Pose], turns: list[float], goal: complex) -> None:
    """Steer towards a goal until it is closer than the robot can turn."""
    while abs(ahead := goal - complex(*poses[-1][:2])) > STRIDE / SHARPEST_TURN:
        error = wrap(float(np.angle(ahead)) - poses[-1].yaw)
        turns.append(min(max(error / 2, -SHARPEST_TURN), SHARPEST_TURN))
        poses.append(compose(poses[-1], arc(STRIDE, 0.0, turns[-1])))


def _move_stds(turns: Array, parameters: Parameters) -> Array:
    motion = parameters.motion
    variances = np.tile(
        [motion.distance_std, motion.lateral_std, motion.drift_std], (len(turns), 1)
    )
    variances = variances**2 * STRIDE
    variances[:, 2] += motion.turn_std**2 * np.abs(turns)
    return np.sqrt(variances)


def _odometry(
    times: list[float], turns: list[float], stds: Array, random: np.random.Generator
) -> list[Odometry]:
    moves = np.array([arc(STRIDE, 0.0, turn) for turn in turns]) + random.normal(0, stds)
    poses = itertools.accumulate(map(Pose._make, moves[1:].tolist()), compose, initial=Pose())
    return [Odometry(t, *pose) for t, pose in zip(times, poses, strict=True)]


def _scan(
    t: float, pose: Pose, points: Array, view: float | None, random: np.random.Generator
) -> Scan:
    relative = transform(inverse(pose), points)
    ranges = np.abs(relative)
    sensor, distances = Parameters().sensor, np.where(ranges < BLIND_ZONE, np.inf, ranges)
    seen = np.argsort(distances)[: DETECTIONS if view is None else (distances <= view).sum()]
    return Scan(
        t,
        random.normal(ranges[seen], sensor.range_std),
        wrap(random.normal(np.angle(relative[seen]), sensor.bearing_std)),
        seen.tolist(),
    )
