"""Evidence of a sensor's noise that passes through no gate."""

from __future__ import annotations

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.indices import without
from ekf_slam_ros.core.mapping.association import TRACKED
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking.atlas import Atlas

MOST_PAIRS = 12  # of one scan, so that no single moment decides


def with_learnt_noise(atlas: Atlas, seen: Sightings) -> Sightings:
    """Learn from a scan, and return it with the noise that its sensor has shown."""
    if not (atlas.parameters.adapt_noise and seen.ids):
        return seen
    noise, turn_rate = atlas.noise.sensor(seen.sensor), atlas.noise.turn_rate
    if noise.wants_scan():
        rows, slots = _nearest_recent(atlas, seen)
        if len(rows):
            own, expected = seen.take(rows), atlas.expect(seen, slots)
            values = own.from_one_place(atlas.belief.robot())
            residuals = seen.model.residuals(values, expected.values)
            doubts = np.abs(expected.covariances.diagonal(axis1=1, axis2=2))
            causes = own.values * (1, 0) + (0, turn_rate)
            noise.add(residuals, doubts, own.variances, causes, atlas.view(seen).density())
    if not noise.raised:
        return seen
    return seen._replace(variances=noise.variances(seen.variances, seen.values[:, 0], turn_rate))


def _nearest_recent(atlas: Atlas, seen: Sightings) -> tuple[Array, Array]:
    """Pair detections with the landmarks of a moment ago: by id, or as each other's nearest."""
    register = atlas.register
    if None not in seen.ids:
        latest = register.slots | register.challengers if register.challengers else register.slots
        slots = np.array([latest.get(name, -1) for name in seen.ids])
        rows = np.flatnonzero(slots >= 0)
        rows = rows[register.seen[slots[rows]] > atlas.clock - TRACKED][:MOST_PAIRS]
        return rows, slots[rows]
    slots = atlas.thawed(np.flatnonzero(register.alive & (register.seen > atlas.clock - TRACKED)))
    # A detection that missed its gate began a landmark, which would pass for a good fit.
    if register.confirmed[slots].any():
        slots = slots[register.confirmed[slots]]
    elif stale := [slot for slot, scan in register.provisional.items() if scan < atlas.scans - 1]:
        slots = without(slots, stale)
    if not len(slots):
        return slots, slots
    gaps = np.abs(seen.points(atlas.belief.robot())[:, None] - atlas.belief.points(slots))
    nearest = gaps.argmin(axis=1)
    rows = np.flatnonzero(gaps.argmin(axis=0)[nearest] == np.arange(len(gaps)))[:MOST_PAIRS]
    return rows, slots[nearest[rows]]
