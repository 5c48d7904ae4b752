"""Finding a lost or unplaced robot by ranges alone, or bearings alone."""

from __future__ import annotations

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf import edits
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, Pose, between, compose, inverse
from ekf_slam_ros.core.mapping.register import UNVIEWED
from ekf_slam_ros.core.mapping.resection import Figure, resect
from ekf_slam_ros.core.models.partial import Partial
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking.atlas import Atlas
from ekf_slam_ros.core.tracking.finding import NEW_GROUND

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

    def seek(self, seen: Sightings, slots: list[int], factor: float, astray: float | None) -> bool:
        """Take in a scan, and tell whether that has put the robot back.

        Only what was mapped before it went ``astray`` counts. ``factor`` is on the stated noise.
        """
        register, latest = self._atlas.register, math.inf if astray is None else astray
        rows = [i for i, slot in enumerate(slots) if register.born[slot] <= latest]
        self._add(seen.take(rows), [register.names[slots[i]] for i in rows])
        if not rows or (found := self._answer(factor)) is None:
            return False
        pose, covariance = found
        position_std = math.sqrt(np.linalg.eigvalsh(covariance[:2, :2])[1])
        _put_back(self._atlas, pose, position_std, math.sqrt(covariance[2, 2]), astray)
        return True

    def _add(self, seen: Sightings, names: list[Label]) -> None:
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

    def _answer(self, factor: float) -> tuple[Pose, Array] | None:
        """Now and then, seek the pose."""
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


def _put_back(
    atlas: Atlas, pose: Pose, position_std: float, yaw_std: float, astray: float | None
) -> None:
    """Move the robot to where it was found, with what it has mapped since it went ``astray``."""
    belief, standing = atlas.belief, atlas.standing
    if standing.lost is not None:
        atlas.tally.note("found", "The robot found itself in the map.")
    elif atlas.parameters.mode != "localization":
        message = "The landmarks contradicted the odometry, and the pose was corrected."
        atlas.tally.note("robot_recovered", message)
    adrift = np.zeros(0, int)
    if astray is not None:
        adrift = atlas.since(astray)
        if astray != standing.suspect() or standing.lost is not None:
            # A sketch of whole detections may hold old landmarks again, and is soon made anew.
            sketched = atlas.register.sensor[adrift] != UNVIEWED
            atlas.remove(adrift[sketched])
            adrift = adrift[~sketched]
        standing.mend(astray)
    if atlas.parameters.mode == "localization":
        edits.place(belief, pose, np.diag(edits.stds(position_std, yaw_std) ** 2))
    elif len(adrift):
        atlas.carry(adrift, compose(pose, inverse(Pose(*belief.robot()[:3]))))
        edits.loosen(belief, adrift, *NEW_GROUND)
    else:  # The robot keeps the error that it shares with the whole map.
        before = Pose(*belief.robot()[:3])
        swing = math.hypot(*between(before, pose)[:2]) * math.sqrt(belief.robot_covariance()[2, 2])
        belief.set_means(np.arange(3), np.array(pose))
        edits.loosen(belief, adrift, position_std + swing, yaw_std)
    atlas.noise.interrupt()
    atlas.look_afresh()
    atlas.leaps += 1
