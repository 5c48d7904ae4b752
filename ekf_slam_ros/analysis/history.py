"""What the report shows of a run's course, gathered in bounded memory."""

from __future__ import annotations

import functools
import time
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from ekf_slam_ros.core.estimates import Innovations, Landmark
from ekf_slam_ros.core.events import Event, Fix, Label
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.health.consistency import Judge
from ekf_slam_ros.core.parameters import Parameters

if TYPE_CHECKING:
    from ekf_slam_ros.core.estimator import Engine

T = TypeVar("T")

MOST_MAPS, MOST_LANDMARK_ROWS = 200, 60_000
MOST_STATES = 600
MOST_FIXES = 4000
MOST_INNOVATION_ROWS = 20_000


class MapAt(NamedTuple):
    """The map at one time."""

    t: float
    ids: list[Label]
    rows: Array
    """Rows of (x, y, var_x, cov_xy, var_y)."""

    @staticmethod
    def of(t: float, landmarks: Sequence[Landmark]) -> MapAt:
        """Pack landmarks."""
        points = np.array([(mark.x, mark.y) for mark in landmarks]).reshape(-1, 2)
        spreads = np.array([mark.covariance for mark in landmarks]).reshape(-1, 4)[:, [0, 1, 3]]
        return MapAt(t, [mark.id for mark in landmarks], np.hstack([points, spreads]))


class StateAt(NamedTuple):
    """The robot's states at one time."""

    t: float
    names: Sequence[str]
    covariance: Array
    calibration: dict[str, tuple[float, float]]

    @staticmethod
    def of(t: float, estimator: Engine) -> StateAt:
        """Read an estimator."""
        names, covariance = estimator.robot_covariance()
        return StateAt(t, names, covariance, estimator.calibration())


class Thinned(Generic[T]):
    """Evenly spaced samples of a stream of unknown length: when full, it drops every other one."""

    def __init__(self, capacity: int, size: Callable[[T], int] = lambda _: 1) -> None:
        self.samples: list[T] = []
        self._capacity, self._size = capacity, size
        self._filled = self._offered = 0
        self._stride = 1

    def offer(self, make: Callable[[], T]) -> None:
        """Count one item of the stream, which is made only if it is kept."""
        if self._offered % self._stride == 0:
            self.samples.append(make())
            self._filled += self._size(self.samples[-1])
            while self._filled > self._capacity and len(self.samples) > 1:
                del self.samples[1::2]
                self._stride *= 2
                self._filled = sum(map(self._size, self.samples))
        self._offered += 1


class History:
    """Watches an estimator, and never changes it."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._step_began = time.thread_time()
        """Moved on by the time spent outside the estimator."""
        self.fixes: Thinned[Fix] = Thinned(MOST_FIXES)
        self.clear()

    def clear(self) -> None:
        """Forget everything, as the estimator does at a reset."""
        self.judge = Judge(self._parameters)
        least = MOST_LANDMARK_ROWS // MOST_MAPS
        self.maps: Thinned[MapAt] = Thinned(MOST_LANDMARK_ROWS, lambda m: max(len(m.ids), least))
        self.states: Thinned[StateAt] = Thinned(MOST_STATES)
        self.innovations: Thinned[Array] = Thinned(MOST_INNOVATION_ROWS, len)
        """Each sample is a scan's `innovation_rows`."""
        self.steps = array("d")
        """For each pose, its stamp and the estimator's CPU milliseconds for it."""

    def timed(self, events: Iterable[Event]) -> Iterator[Event]:
        """Pass events on, keeping the time that it takes to read them out of the step times."""
        began = self._step_began = time.thread_time()
        for event in events:
            if isinstance(event, Fix):
                self.fixes.offer(functools.partial(Fix._make, event))
            self._step_began += time.thread_time() - began
            yield event
            began = time.thread_time()

    def add_innovations(self, innovations: Innovations) -> None:
        """Take in one scan; this is the estimator's ``on_update``."""
        began = time.thread_time()
        self.judge.add(innovations)
        if len(innovations.ids):
            self.innovations.offer(lambda: innovation_rows(innovations))
        self._step_began += time.thread_time() - began

    def add_step(self, t: float, estimator: Engine) -> None:
        """Take in the estimator as it is at a pose."""
        self.steps.extend((t, 1e3 * (time.thread_time() - self._step_began)))
        if self._parameters.mode != "localization":  # A given map does not change.
            self.maps.offer(lambda: MapAt.of(t, estimator.landmarks()))
        self.states.offer(lambda: StateAt.of(t, estimator))
        self._step_began = time.thread_time()


def innovation_rows(innovations: Innovations) -> Array:
    """Return rows of (t, range, direction, range and bearing residuals, their covariance, used).

    The direction is from the base's heading, and the covariance is an upper triangle.
    """
    t, ids, measured, residuals, covariance, used, mount_yaw, _ = innovations
    variances, shared = covariance.diagonal(), covariance.diagonal(1)[::2]
    sighting = [np.full(len(ids), t), measured[:, 0], measured[:, 1] + mount_yaw]
    return np.column_stack([*sighting, residuals, variances[::2], shared, variances[1::2], used])
