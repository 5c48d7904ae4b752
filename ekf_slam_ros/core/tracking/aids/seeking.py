"""Finding a lost or unplaced robot by ranges alone, or bearings alone."""

from __future__ import annotations

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf import edits
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, Pose, between
from ekf_slam_ros.core.mapping.resection import Figure, resect
from ekf_slam_ros.core.models.partial import Partial
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking.atlas import Atlas

MOST = 60  # sightings
AT_REST = 4  # sightings of one id from one place
STRIDE = 0.1  # m
PERIOD = 0.5  # s between searches
SYSTEMATIC = 0.03  # of a distance or a turn that the odometry may have wrong


class Clue(NamedTuple):
    """One sighting, from where the robot believed it was. Points and directions are complex."""

    name: Label
    value: float
    sensor: complex
    axis: complex


class Search:
    """Gathers the sightings of mapped landmarks while the pose is in doubt."""

    def __init__(self, atlas: Atlas, model: Partial) -> None:
        self._atlas, self._model = atlas, model
        self.clues: deque[Clue] = deque(maxlen=MOST)
        self._searched = -math.inf

    def add(self, seen: Sightings, names: list[Label]) -> None:
        """Keep those of a scan's sightings that tell something new."""
        x, y, yaw = self._atlas.belief.robot()[:3]
        turn = cmath.exp(1j * yaw)
        for i, name in enumerate(names):
            sensor = complex(x, y) + turn * seen.origins[i]
            stride = max(STRIDE, 3 * math.sqrt(seen.variances.item(i)))
            near = [c for c in self.clues if c.name == name and abs(c.sensor - sensor) < stride]
            if len(near) >= AT_REST:
                self.clues.remove(near[-1])
            self.clues.append(Clue(name, seen.values.item(i), sensor, turn * seen.axes[i]))

    def answer(self, factor: float) -> tuple[Pose, Array] | None:
        """Now and then, seek the pose. ``factor`` is on the sensor's stated noise."""
        atlas = self._atlas
        clues = [clue for clue in self.clues if clue.name in atlas.register.slots]
        if atlas.clock < self._searched + PERIOD or not clues:
            return None
        self._searched, (x, y, yaw) = atlas.clock, atlas.belief.robot()[:3]
        names, values, sensors, axes = zip(*clues, strict=True)
        back, measured = cmath.exp(-1j * yaw), np.array(values)[:, None]
        places, facings = (np.array(sensors) - complex(x, y)) * back, np.array(axes) * back
        slots = np.array([atlas.register.slots[name] for name in names])
        variances = factor**2 * self._model.noise(measured)[:, 0]
        drifts, landmarks = self._drifts(places, facings), atlas.belief.points(slots)
        return resect(Figure(self._model, measured, variances, places, facings, drifts, landmarks))

    def _drifts(self, places: Array, facings: Array) -> Array:
        motion = self._atlas.parameters.motion
        metres = np.append(np.abs(np.diff(places))[::-1].cumsum()[::-1], 0)
        radians = np.abs(np.angle(facings / facings[-1]))
        yaw = motion.drift_std**2 * metres + motion.turn_std**2 * radians
        yaw += (SYSTEMATIC * radians) ** 2
        along = (motion.distance_std**2 + motion.lateral_std**2) * metres
        drifts = np.column_stack([along + (SYSTEMATIC**2 + yaw / 3) * np.abs(places) ** 2, yaw])
        return drifts * (self._atlas.parameters.mode != "mapping")


def put_back(atlas: Atlas, pose: Pose, position_std: float, yaw_std: float) -> None:
    """Move the robot to where it was found, without what it has sketched while lost."""
    belief, standing = atlas.belief, atlas.standing
    if standing.lost is not None:
        atlas.tally.note("found", "The robot found itself in the map.")
    elif atlas.parameters.mode != "localization":
        message = "The landmarks contradicted the odometry, and the pose was corrected."
        atlas.tally.note("robot_recovered", message)
    if (since := standing.doubted if standing.lost is None else standing.lost) is not None:
        atlas.remove(atlas.since(since))
        standing.mend(since)
    if atlas.parameters.mode == "localization":
        edits.place(belief, pose, np.diag(edits.stds(position_std, yaw_std) ** 2))
    else:  # The robot keeps the error that it shares with the whole map.
        before, nothing = Pose(*belief.robot()[:3]), np.zeros(0, int)
        swing = math.hypot(*between(before, pose)[:2]) * math.sqrt(belief.robot_covariance()[2, 2])
        belief.set_means(np.arange(3), np.array(pose))
        edits.loosen(belief, nothing, position_std + swing, yaw_std)
    atlas.noise.interrupt()
    atlas.look_afresh()
    atlas.leaps += 1
