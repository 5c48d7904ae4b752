"""Satellite fixes as the belief holds them: where the antenna was at each, and their error."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf import stacked, wandering
from ekf_slam_ros.core.ekf.belief import Belief
from ekf_slam_ros.core.geometry import Array, Pose, rigid_motions, transform
from ekf_slam_ros.core.mapping import alignment
from ekf_slam_ros.core.models.fixes import Receiver
from ekf_slam_ros.core.tracking.aids import stations

MOST_WAITING = 30  # fixes
STALE = 0.3  # m of travel, after which the very same fix says nothing new


class Mark(NamedTuple):
    """A fix in the map's metres, and the slot of the antenna's place at that time."""

    east: float
    north: float
    std: float
    clock: float
    slot: int

    @property
    def point(self) -> complex:
        """East + i north."""
        return complex(self.east, self.north)


class Marks:
    """The latest fix, and those that wait. It takes out of the belief what is no longer needed."""

    def __init__(self, belief: Belief, receiver: Receiver) -> None:
        self._belief, self._receiver = belief, receiver
        self.last: Mark | None = None
        self.waiting: list[Mark] = []
        self._errors: list[int] = []
        """The slots of the wandering error. The last is that at `_error_time`."""
        self._error_time = 0.0

    def add(self, point: complex, std: float, antenna: complex, clock: float) -> Mark:
        """Make a fix the latest, given the antenna's place on the base."""
        place = self._in_map(antenna)
        slot = stations.carried(self._belief, place, np.zeros((2, 2))).item()
        mark = Mark(point.real, point.imag, std, clock, slot)
        if self.last is not None:
            self._compare(self.last, mark)
        self._hold(self.waiting, mark)
        return mark

    def is_stale(self, point: complex, antenna: complex) -> bool:
        """Tell whether a fix repeats the last exactly, though the antenna has left that place."""
        if (last := self.last) is None or point != last.point:
            return False
        return abs(self._in_map(antenna) - self._belief.points(slots_of([last]))).item() > STALE

    def wait(self, mark: Mark, since: float) -> None:
        """Let the latest fix wait, with those after some time that add most to the baseline."""
        waiting = [*(earlier for earlier in self.waiting if earlier.clock > since), mark]
        if len(waiting) > MOST_WAITING:
            steps = np.abs(np.diff(self._belief.points(slots_of(waiting))))
            del waiting[1 + int(steps[:-1].argmin())]
        self._hold(waiting, mark)

    def dismiss(self) -> None:
        """Forget the fixes that wait."""
        self._hold([], self.last)

    def clear(self) -> None:
        """Forget everything."""
        self._hold([], None)
        self.forget_error()

    def forget_error(self) -> None:
        """Let the wandering error start anew."""
        self._belief.remove(np.array(self._errors, int))
        self._errors = []

    def weigh(self, marks: list[Mark]) -> stacked.Innovation:
        """Return the innovation of some fixes, in the order of time."""
        belief, errors = self._belief, self._errors
        for mark in marks:
            kept = float(self._receiver.kept(np.array(mark.clock - self._error_time)))
            errors.append(wandering.carried_on(belief, errors[-1] if errors else None, kept))
            self._error_time = mark.clock
        belief.remove(np.array(errors[: -len(marks)], int))
        del errors[: -len(marks)]
        points, rows = belief.localise(np.append(slots_of(marks), errors))
        fixes, stds = np.array([m.point for m in marks]), np.array([m.std for m in marks])
        z = self._receiver.linearise(fixes, stds, *points.reshape(2, -1))
        return stacked.weigh(belief, z, rows)

    def aligned(self) -> alignment.Alignment:
        """Fit the path to the fixes that wait."""
        path, blocks = self._belief.marginals(slots_of(self.waiting))
        G = rigid_motions(path - complex(*self._belief.robot()[:2]), -1.0).reshape(-1, 2, 3)
        G = np.dstack([G, np.broadcast_to(np.eye(2), (len(path), 2, 2))])
        drifts = np.abs(((G @ blocks) * G).sum(axis=(1, 2))) / 2  # as seen from the robot
        east, north, stds, times, _ = np.array(self.waiting).T
        covariance = self._receiver.covariance(times, stds) + np.diag(drifts)
        return alignment.align(path, east + 1j * north, covariance)

    def snapshot(self) -> list[Any]:
        """Return JSON values."""
        return [list(self.waiting), self.last, list(self._errors), self._error_time]

    def restore(self, saved: list[Any]) -> None:
        """Continue from a snapshot, with the belief that was saved beside it."""
        waiting, last, errors, self._error_time = saved
        self.waiting, self._errors = [Mark(*mark) for mark in waiting], list(errors)
        self.last = Mark(*last) if last else None

    def _in_map(self, antenna: complex) -> Array:
        return transform(Pose(*self._belief.robot()[:3]), np.array([antenna]))

    def _compare(self, earlier: Mark, mark: Mark) -> None:
        """Show the receiver's model how the error has changed, if the earlier fix was used."""
        if earlier not in self.waiting:
            slots = slots_of([earlier, mark])
            joint = self._belief.joint(np.zeros(0, int), slots)
            doubt = (joint.trace() - 2 * joint[:2, 2:].trace()) / 2
            step = mark.point - earlier.point - np.diff(self._belief.points(slots)).item()
            std = math.hypot(mark.std, earlier.std) / math.sqrt(2)
            self._receiver.learn(step, doubt, std, mark.clock - earlier.clock)

    def _hold(self, waiting: list[Mark], last: Mark | None) -> None:
        before = {mark.slot for mark in (*self.waiting, self.last) if mark}
        self.waiting, self.last = waiting, last
        spare = before - {mark.slot for mark in (*waiting, last) if mark}
        self._belief.remove(np.array(sorted(spare), int))


def slots_of(marks: list[Mark]) -> Array:
    """Return the slots of the antenna's places."""
    return np.array([mark.slot for mark in marks], int)
