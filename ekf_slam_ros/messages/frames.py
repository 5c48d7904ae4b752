"""The tree of coordinate frames, in 3D, as ``/tf`` and ``/tf_static`` describe it."""

from __future__ import annotations

import bisect
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.messages import rotations

KEPT = 10.0  # seconds of a moving joint's past
KEPT_SAMPLES = 10_000
REWIND = 1.0  # seconds; a stamp this far back is a restarted clock, not a late message


class Placement(NamedTuple):
    """A child frame's position and rotation in its parent."""

    position: tuple[float, float, float]
    rotation: rotations.Quaternion

    @staticmethod
    def of(position: Any, rotation: Any) -> Placement | None:
        """Return the two halves of a pose or transform message, or None if they are not valid."""
        unit = rotations.unit(rotation)
        if unit is None or not math.isfinite(position.x + position.y + position.z):
            return None
        return Placement((position.x, position.y, position.z), unit)

    def matrix(self) -> Array:
        """Return ``parent_from_child`` as a 4x4 matrix."""
        result = np.eye(4)
        result[:3, :3], result[:3, 3] = rotations.matrix(self.rotation), self.position
        return result

    def flat(self) -> Pose:
        """Return ``parent_from_child`` as seen from above."""
        return Pose(self.position[0], self.position[1], rotations.yaw_of(self.rotation))


def flattened(a_from_b: Array) -> Pose:
    """Return a 4x4 transform as seen from above."""
    yaw = math.atan2(a_from_b[1, 0], a_from_b[0, 0])
    return Pose(float(a_from_b[0, 3]), float(a_from_b[1, 3]), yaw)


class FrameTree:
    """Answers where one frame was in another. It interpolates, and never extrapolates."""

    def __init__(self) -> None:
        self._joints: dict[str, _Fixed | _Moving] = {}  # by child
        self.asked: set[str] = set()
        """The frames whose joints have been needed so far."""

    def add(self, parent: str, child: str, placement: Placement, t: float | None) -> None:
        """Record a transform; without a time it is static."""
        if t is None:
            self._joints[child] = _Fixed(parent, placement)
            return
        joint = self._joints.get(child)
        if not isinstance(joint, _Moving) or joint.parent != parent:
            joint = self._joints[child] = _Moving(parent, placement)
        joint.add(t, placement)

    def lineage(self, frame: str) -> list[str]:
        """Return a frame and its ancestors, the root last."""
        frames = [frame]
        while (joint := self._joints.get(frames[-1])) and joint.parent not in frames:
            frames.append(joint.parent)
        self.asked.update(frames)
        return frames

    def joined(self, first: str, second: str) -> bool:
        """Tell whether a path leads from one frame to the other, at whatever time."""
        return not set(self.lineage(first)).isdisjoint(self.lineage(second))

    def newest(self, frame: str, below: str | None = None) -> float:
        """Return the latest time at which the joints from a frame up to ``below`` are known."""
        names = itertools.takewhile(lambda name: name != below, self.lineage(frame))
        joints = (self._joints.get(name) for name in names)
        return min((j.newest for j in joints if isinstance(j, _Moving)), default=math.inf)

    def lookup(self, target: str, source: str, t: float, final: bool = False) -> Array | None:
        """Return the 4x4 ``target_from_source`` at a time, or None if it is not known.

        When no newer transform can be awaited (``final``), a joint that has never moved is taken
        as fixed: some robots repeat their mounts on ``/tf`` only now and then.
        """
        up, down = self.lineage(source), self.lineage(target)
        root = next((frame for frame in up if frame in down), None)
        if root is None:
            return None
        root_from_source = self._chain(up[: up.index(root)], t, final)
        if root == target or root_from_source is None:
            return root_from_source
        root_from_target = self._chain(down[: down.index(root)], t, final)
        if root_from_target is None:
            return None
        return np.linalg.solve(root_from_target, root_from_source)

    def _chain(self, frames: list[str], t: float, final: bool) -> Array | None:
        result = None
        for frame in frames:
            step = self._joints[frame].at(t, final)
            if step is None:
                return None
            result = step if result is None else step @ result
        return np.eye(4) if result is None else result


class _Fixed:
    def __init__(self, parent: str, placement: Placement) -> None:
        self.parent, self._placement = parent, placement
        self._matrix: Array | None = None

    def at(self, t: float, final: bool) -> Array:
        if self._matrix is None:
            self._matrix = self._placement.matrix()
        return self._matrix


class _Moving:
    def __init__(self, parent: str, first: Placement) -> None:
        self.parent, self.newest = parent, -math.inf
        self._only: Placement | None = first  # None once the joint has moved
        self._times: list[float] = []
        self._placements: list[Placement] = []

    def add(self, t: float, placement: Placement) -> None:
        times, placements, self.newest = self._times, self._placements, t
        if placement != self._only:
            self._only = None
        index = bisect.bisect_left(times, t)
        end = len(times) if times and times[-1] > t + REWIND else bisect.bisect_right(times, t)
        times[index:end], placements[index:end] = [t], [placement]
        # Two at a time, so that one wild stamp cannot erase the past.
        if len(times) > 3 and (times[2] < t - KEPT or len(times) > KEPT_SAMPLES):
            del times[:2], placements[:2]

    def at(self, t: float, final: bool) -> Array | None:
        times = self._times
        index = bisect.bisect_left(times, t)
        if index < len(times) and times[index] == t:
            return self._placements[index].matrix()
        if not 0 < index < len(times) or times[index] - times[index - 1] > KEPT:
            return self._only.matrix() if final and self._only else None
        fraction = (t - times[index - 1]) / (times[index] - times[index - 1])
        start, end = self._placements[index - 1 : index + 1]
        x, y, z = (a + fraction * (b - a) for a, b in zip(start[0], end[0], strict=True))
        rotation = rotations.blend(start.rotation, end.rotation, fraction)
        return Placement((x, y, z), rotation).matrix()
