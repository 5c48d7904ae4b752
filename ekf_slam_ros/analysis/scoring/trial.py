"""One run of the estimator in a simulated world, judged against the truth."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.scoring import errors
from ekf_slam_ros.core import replay
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import OBSERVATIONS, Event, Odometry
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.sim.simulation import PoleFinder, simulate
from ekf_slam_ros.sim.world import World

SAMPLES = 200
"""Instants at which a run's errors are kept, evenly spread over its time."""
FAR_OFF = 1.0  # m
IMPLAUSIBLE_NEES = 10.0


class Trial(NamedTuple):
    """All that decides a run."""

    world: World
    parameters: Parameters
    seed: int
    find_poles: PoleFinder | None = None


class Outcome(NamedTuple):
    """How a run went. Errors are in metres, and NaN where there was nothing to judge."""

    seed: int
    duration: float
    trajectory_error: float
    map_error: float
    missing: int
    spurious: int
    diverged: bool
    """Whether the robot ends without a pose, or both far off and sure of itself."""
    position_errors: Array
    """At each of the `SAMPLES` instants, without alignment."""
    nees: Array
    """Per degree of freedom, at the same instants."""


def prepare(recording: Recording, parameters: Parameters) -> tuple[Engine, Iterator[Event]]:
    """Return an estimator and its input. Localization is given the map, and mapping the poses."""
    if parameters.map_file:
        raise SlamError(
            "map_file does not apply, since each seed has a world of its own: leave it out. "
            "mode: localization is given each world's true map."
        )
    truth, survey = recording.truth, None
    if parameters.mode == "localization":
        exact = np.zeros((2, 2))
        survey = [Landmark(name, x, y, exact) for name, (x, y) in truth.landmarks.items()]
    estimator = Engine(parameters, survey)
    events = recording.events(parameters, estimator.tally)
    if parameters.mode == "mapping":
        given = (Odometry(*row) for row in truth.poses.tolist())
        events = (event if isinstance(event, OBSERVATIONS) else next(given) for event in events)
    return estimator, events


def run_trial(trial: Trial) -> Outcome:
    """Simulate, estimate and judge."""
    recording = simulate(trial.world, trial.seed, trial.find_poles)
    estimator, events = prepare(recording, trial.parameters)
    poses, truth = errors.pose_rows(replay.run(estimator, events)), recording.truth

    path = errors.trajectory_error(poses, truth)
    guess = path.truth_from_map if path else None
    mapped = errors.map_error(estimator.landmarks(), truth, trial.parameters.use_ids, guess)
    distances, nees = _over_time(poses, truth)
    ending = slice(-SAMPLES // 20, None)
    lost = np.isnan(distances[ending]) | (distances[ending] > FAR_OFF)
    lost &= ~(nees[ending] <= IMPLAUSIBLE_NEES)
    return Outcome(
        trial.seed,
        recording.duration,
        path.rmse if path else math.nan,
        mapped.rmse if mapped else math.nan,
        mapped.missing if mapped else 0,
        mapped.spurious if mapped else estimator.landmark_count(),
        bool(lost.mean() > 0.5),
        distances,
        nees,
    )


def _over_time(poses: Array, truth: Truth) -> tuple[Array, Array]:
    """Return the position error and NEES of the newest pose at each sampled instant."""
    t, offsets, _ = errors.pose_errors(poses, truth)
    if len(t) < 2:
        return np.full(SAMPLES, math.nan), np.full(SAMPLES, math.nan)
    instants = np.linspace(truth.poses[0, 0], truth.poses[-1, 0], SAMPLES + 1)[1:]
    rows = np.searchsorted(t, instants, side="right") - 1
    fresh = (rows >= 0) & (instants - t[rows] <= 3 * np.median(np.diff(t)))
    distances, nees = np.hypot(offsets[rows, 0], offsets[rows, 1]), errors.nees(poses, truth)[1]
    return np.where(fresh, distances, math.nan), np.where(fresh, nees[rows], math.nan)
