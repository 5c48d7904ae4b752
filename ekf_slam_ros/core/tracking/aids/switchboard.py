"""The measurements that have a path of their own beside the ordinary detections."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Condition, Landmark, SavedState, datum_of
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.filter import Listener
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.partial import BearingAlone, RangeAlone
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking.aids import stations
from ekf_slam_ros.core.tracking.aids.gnss import GnssTracker
from ekf_slam_ros.core.tracking.aids.partial import PartialTracker
from ekf_slam_ros.core.tracking.atlas import Atlas

OFTEN = 10  # sightings; an id with fewer may have been misread
FIRST_FIX = 30.0  # s for which a pose waits for it, in a map whose datum was given
SAME_DATUM = 0.02  # m, which is the seventh decimal of a degree


class Aids:
    """Ranges alone, bearings alone and GNSS. Each leaves no trace in a run that lacks it."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self._trackers: dict[str, PartialTracker] = {}
        self.gnss: GnssTracker | None = None
        if atlas.parameters.gnss.datum and atlas.parameters.mode != "mapping":
            self.gnss = GnssTracker(atlas, self._stations, None)

    @property
    def awaits_first_fix(self) -> bool:
        """Whether the map's origin is somewhere on the Earth, and the robot not yet."""
        gnss = self.gnss
        return gnss is not None and not (gnss.tied or gnss.count) and self._atlas.clock < FIRST_FIX

    def observe(self, seen: Sightings, listener: Listener | None) -> None:
        """Apply a scan that has one value for each detection."""
        self._tracker("range" if seen.model.angle is None else "bearing").observe(seen, listener)

    def observe_fix(self, fix: Fix) -> None:
        """Apply a checked fix."""
        self.gnss = self.gnss or GnssTracker(self._atlas, self._stations, None)
        self.gnss.observe(fix)

    def doubt(self) -> None:
        """Take in that the robot may be anywhere else now."""
        if self.gnss is not None:
            self.gnss.start_afresh()

    def load_map(self, landmarks: Sequence[Landmark]) -> None:
        """Take a given map's datum. A fixed map that has none is on the Earth if one is stated."""
        datum, parameters = datum_of(landmarks), self._atlas.parameters
        if parameters.mode == "localization" and parameters.gnss.datum:
            datum = datum or Datum(*parameters.gnss.datum)
        if datum is not None:
            self._check(datum)
            self.gnss = GnssTracker(self._atlas, self._stations, datum)

    def learnt_noise(self) -> dict[str, float]:
        """Return the noise parameters that were raised."""
        stated: dict[str, Any] = self._atlas.parameters.values() if self._trackers else {}
        return {
            name: tracker.scatter.factor * stated[name]
            for kind, tracker in self._trackers.items()
            for name in (f"sensor.{kind}_std", f"sensor.{kind}_std_per_metre")
            if tracker.scatter.factor > 1 and stated.get(name)
        }

    def told(self, condition: Condition) -> Condition:
        """Return a map's condition with what is known here."""
        waiting = {
            kind: [
                n for n, count in t.unfixed.items() if count >= OFTEN and n not in condition.names
            ]
            for kind, t in self._trackers.items()
        }
        gnss = self.gnss.reception() if self.gnss else None
        misplaced = [name for tracker in self._trackers.values() for name in tracker.misplaced]
        dropped = self._atlas.tally.dropped
        return condition._replace(waiting=waiting, gnss=gnss, dropped=dropped, misplaced=misplaced)

    def added_to(self, state: SavedState) -> SavedState:
        """Return a filter's state with all that `restore` needs."""
        own = {f"{kind}s_alone": tracker.snapshot() for kind, tracker in self._trackers.items()}
        own |= {"gnss": self.gnss.snapshot()} if self.gnss else {}
        return state._replace(header=state.header | own)

    def restore(self, header: dict[str, Any]) -> None:
        """Continue from a state's header."""
        for kind in ("range", "bearing"):
            if f"{kind}s_alone" in header:
                self._tracker(kind).restore(header[f"{kind}s_alone"])
        if "gnss" in header:
            self.gnss = GnssTracker(self._atlas, self._stations, None)
            self.gnss.restore(header["gnss"])
            if self.gnss.datum is not None:
                self._check(self.gnss.datum)

    def _check(self, datum: Datum) -> None:
        stated = self._atlas.parameters.gnss.datum
        if stated and abs(datum.to_map(*stated)) > SAME_DATUM:
            raise SlamError(
                f"gnss.datum is {list(stated)}, but map_file was made about the datum "
                f"{list(datum)}: leave gnss.datum out."
            )

    def _stations(self) -> Array:
        slots = [stations.slots_of(tracker.room.stations) for tracker in self._trackers.values()]
        return np.concatenate([np.zeros(0, int), *slots])

    def _tracker(self, kind: str) -> PartialTracker:
        if kind not in self._trackers:
            model = (RangeAlone if kind == "range" else BearingAlone)(self._atlas.parameters.sensor)
            self._trackers[kind] = PartialTracker(self._atlas, model)
        return self._trackers[kind]
