"""Stale detections: a detector that has no new position may send its last one again."""

from __future__ import annotations

from ekf_slam_ros.core.events import Label
from ekf_slam_ros.messages.sightings import Sensed

STILL = 1e-3  # metres plus radians
KEPT_IDS = 50_000


class Repeats:
    """Finds one detector's positions that are the same to the last bit although the robot moved."""

    def __init__(self) -> None:
        self._last: dict[Label | None, tuple[object, float]] = {}

    def fresh(self, seen: Sensed, travel: float) -> list[int]:
        """Return the rows that are not stale. Those without an id are judged together."""
        rows = seen.rows.tolist()
        groups: dict[Label | None, list[int]] = {}
        for row, name in enumerate(seen.ids or [None] * len(rows)):
            groups.setdefault(name, []).append(row)
        if len(self._last) > KEPT_IDS:  # A tracker's ids never end.
            self._last.clear()
        kept = []
        for name, group in groups.items():
            positions = [rows[row] for row in group]
            before, travel_before = self._last.get(name, (None, travel))
            blank = not any(map(any, positions))  # Zeros say that nothing could be measured.
            if blank or positions != before or travel - travel_before < STILL:
                kept += group
            self._last[name] = positions, travel
        return sorted(kept)
