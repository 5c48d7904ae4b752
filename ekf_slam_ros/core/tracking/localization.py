"""Localization: SLAM in a map that is exact, and that keeps nothing new.

The map's landmarks have no uncertainty, so they never move, and only those in use take room in the
filter. What the map does not explain is sketched as ever, but only until the robot is found.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ekf_slam_ros.core.estimates import Landmark, SavedState, on_earth
from ekf_slam_ros.core.filter import Filter, Listener
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.mapping import places
from ekf_slam_ros.core.mapping.register import LONG_AGO
from ekf_slam_ros.core.mapping.standing import BLIND
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.core.tracking import records, upkeep
from ekf_slam_ros.core.tracking.slam import Slam

SPARE = 40  # landmarks kept in the filter beyond those in use
SKETCH_LIMIT = 60  # landmarks; a fit needs only the youngest
IN_THE_MAP = 1.0  # the log-odds that a fit needs, since the robot is hardly anywhere else


class Localization(Slam):
    """Estimates the robot alone. It has no pose until it is placed or finds itself."""

    def __init__(self, parameters: Parameters, tally: Tally) -> None:
        super().__init__(parameters, tally)
        self._map: list[Landmark] = []
        self._named = False
        self._causes, self._odds_needed = places.NOWHERE, IN_THE_MAP

    @property
    def located(self) -> bool:
        return not self.atlas.standing.shaken

    def load_map(self, landmarks: Sequence[Landmark]) -> None:
        self._map, self._named = list(landmarks), any(mark.identified for mark in landmarks)
        self.atlas.enter(landmarks, exact=True)
        self._aids.load_map(landmarks)
        self.atlas.standing.lose(LONG_AGO, 0.0)

    def observe(self, sightings: Sightings, listener: Listener | None) -> None:
        atlas, standing = self.atlas, self.atlas.standing
        if not self._named:
            sightings = sightings._replace(ids=[None] * len(sightings.ids))
        atlas.belief.rest(SPARE)
        super().observe(sightings, listener)
        if standing.lost is None:
            self._causes = places.AFTER_MISHAP
        if len(atlas.register.names) > len(self._map):
            sketch = atlas.since(LONG_AGO)
            sketch = sketch[np.argsort(-atlas.register.seen[sketch], kind="stable")]
            atlas.remove(sketch[SKETCH_LIMIT if self._is_sketching() else 0 :])

    def place(self, pose: Pose, covariance: Array) -> None:
        super().place(pose, covariance)
        self._causes = places.AFTER_MISHAP

    def landmarks(self) -> list[Landmark]:
        return on_earth([m._replace(covariance=m.covariance.copy()) for m in self._map], self.datum)

    def landmark_count(self) -> int:
        return len(self._map)

    def map_covariance(self) -> Array:
        return Filter.map_covariance(self)

    def snapshot(self) -> SavedState:
        return self._aids.added_to(records.of_localization(self.atlas, self._map))

    def restore(self, state: SavedState) -> None:
        self.load_map(records.map_of_localization(state))
        records.restore_localization(self.atlas, state)
        self._aids.restore(state.header)

    def _is_sketching(self) -> bool:
        standing = self.atlas.standing
        return standing.lost is not None or standing.doubted is not None or bool(standing.seams)

    def _start_landmarks(self, seen: Sightings, new: list[int]) -> None:
        atlas = self.atlas
        strangers = sum(seen.ids[i] not in atlas.register.slots for i in new)
        if strangers and atlas.standing.lost is None:
            self.tally.drop("not_in_map", "A detection is of no landmark in the map.", strangers)
        if self._is_sketching() or atlas.clock > atlas.standing.vouched + BLIND:
            upkeep.start(atlas, seen, new, len(self._map) + 2 * SKETCH_LIMIT)

    def _tidy(self, gone: Array) -> None:
        self.atlas.remove(gone[self.atlas.register.born[gone] > LONG_AGO])

    def _merge_twins(self, seen: Sightings, after_loop: bool) -> None:
        pass  # The map is as it was given, and a sketch does not last.
