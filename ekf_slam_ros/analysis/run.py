"""Replaying a recording, and what is kept of it."""

from __future__ import annotations

import itertools
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ekf_slam_ros.core.estimates import Landmark, SavedState, pose_row
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event, Fix
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.health.findings import DOUBTFUL, Finding, Health
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.replay import run
from ekf_slam_ros.core.tally import Tally

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.history import History

UNJUDGED = Health(DOUBTFUL, [Finding("unjudged", DOUBTFUL, "No estimator has judged this run.")])


@dataclass(frozen=True)
class Run:
    """A finished run. After a reset it holds what came since, as the map does."""

    name: str
    parameters: Parameters
    truth: Truth
    poses: Array
    """The online estimate, as `errors.pose_rows`."""
    odometry: Array
    """Dead reckoning: rows of (t, x, y, yaw) in the odometry's frame."""
    landmarks: Sequence[Landmark]
    tally: Tally = field(default_factory=Tally)
    calibration: dict[str, tuple[float, float]] = field(default_factory=dict)
    best_path: Array | None = None
    state: SavedState | None = None
    history: History | None = None
    recorded: float = 0.0
    """The input's seconds, where they are known; a lost robot's poses cover fewer."""
    health: Health = UNJUDGED
    learnt_noise: dict[str, float] = field(default_factory=dict)
    fixes: Sequence[Fix] = ()
    """An even sample of the satellite fixes, used or not, for the report."""


def replay(
    recording: Recording,
    parameters: Parameters,
    start: Sequence[Landmark] | SavedState | None = None,
    watch: bool = True,
    progress: Callable[[Iterable[Event]], Iterable[Event]] = iter,
) -> Run:
    """Feed a recording to an estimator. ``watch`` also keeps the history that the report shows."""
    estimator = Engine(parameters, start)
    events = progress(recording.events(parameters, estimator.tally))
    history, fixes = None, []
    if watch:
        from ekf_slam_ros.analysis.history import History

        history = History(parameters)
        events, estimator.on_update = history.timed(events), history.add_innovations
        fixes = history.fixes.samples
    stream = iter(events)
    first = list(itertools.islice(stream, 1))
    poses, odometry = _follow(estimator, itertools.chain(first, stream), history)
    # By the odometry that was accepted, so that one wild stamp does not stretch the recording.
    last = estimator.odometry()
    recorded = last.t - first[0].t if last and not estimator.resets else 0.0
    return Run(
        recording.name,
        parameters,
        recording.truth,
        poses,
        odometry,
        estimator.landmarks(),
        estimator.tally,
        estimator.calibration(),
        estimator.best_path(),
        estimator.snapshot(),
        history,
        min(recorded, recording.duration),
        estimator.health(),
        estimator.learnt_noise(),
        fixes,
    )


def _follow(
    estimator: Engine, events: Iterable[Event], history: History | None
) -> tuple[Array, Array]:
    """Return the estimated and the dead-reckoned path, at eight bytes a number."""
    poses, odometry = array("d"), array("d")
    resets = estimator.resets
    for pose in run(estimator, events):
        if estimator.resets != resets:
            resets = estimator.resets
            del poses[:], odometry[:]
            if history is not None:
                history.clear()
        if history is not None:
            history.add_step(pose.t, estimator)
        poses.extend(pose_row(pose))
        reckoned = estimator.odometry()
        if reckoned is not None and not (odometry and reckoned.t <= odometry[-4]):
            odometry.extend(reckoned)
    return np.asarray(poses).reshape(-1, 10), np.asarray(odometry).reshape(-1, 4)
