"""The measurements that have a path of their own beside the ordinary detections."""

from __future__ import annotations

from typing import Any

from ekf_slam_ros.core.estimates import Condition, SavedState
from ekf_slam_ros.core.filter import Listener
from ekf_slam_ros.core.models.partial import BearingAlone, RangeAlone
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking.atlas import Atlas
from ekf_slam_ros.core.tracking.partial import PartialTracker

OFTEN = 10  # sightings; an id with fewer may have been misread


class Aids:
    """Ranges alone and bearings alone. Each leaves no trace in a run that does not have it."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self._trackers: dict[str, PartialTracker] = {}

    def observe(self, seen: Sightings, listener: Listener | None) -> None:
        """Apply a scan that has one value for each detection."""
        self._tracker("range" if seen.model.angle is None else "bearing").observe(seen, listener)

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
        return condition._replace(waiting=waiting)

    def added_to(self, state: SavedState) -> SavedState:
        """Return a filter's state with all that `restore` needs."""
        own = {f"{kind}s_alone": tracker.snapshot() for kind, tracker in self._trackers.items()}
        return state._replace(header=state.header | own)

    def restore(self, header: dict[str, Any]) -> None:
        """Continue from a state's header."""
        for kind in ("range", "bearing"):
            if f"{kind}s_alone" in header:
                self._tracker(kind).restore(header[f"{kind}s_alone"])

    def _tracker(self, kind: str) -> PartialTracker:
        if kind not in self._trackers:
            model = (RangeAlone if kind == "range" else BearingAlone)(self._atlas.parameters.sensor)
            self._trackers[kind] = PartialTracker(self._atlas, model)
        return self._trackers[kind]
