"""Applying a scan: gate it, update the filter, and see who strains it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ekf_slam_ros.core.ekf import stacked
from ekf_slam_ros.core.ekf.stacked import Innovation
from ekf_slam_ros.core.filter import Listener, innovations
from ekf_slam_ros.core.geometry import Array, as_rows
from ekf_slam_ros.core.mapping import duplicates, gating, strain
from ekf_slam_ros.core.mapping.association import NONE
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking import upkeep
from ekf_slam_ros.core.tracking.atlas import Atlas


def update(
    atlas: Atlas, seen: Sightings, matched: list[int], listener: Listener | None
) -> tuple[Array, list[int]]:
    """Apply the detections that fit their landmarks. Return those slots, and the other rows."""
    belief, register = atlas.belief, atlas.register
    innovation, atlas.tried, size, count = atlas.tried, None, seen.model.size, len(matched)
    rows: Sequence[int] = range(count)
    if min(matched, default=NONE) < 0:
        if not (rows := [i for i, slot in enumerate(matched) if slot >= 0]):
            return np.array(rows, int), []
        seen, matched = seen.take(rows), [matched[i] for i in rows]
        innovation = innovation and stacked.narrowed(innovation, rows, size)
    slots = np.array(matched, int)
    innovation = innovation or stacked.innovate(belief, seen, slots)
    nis = innovation.nis()
    atlas.noise.sensor(seen.sensor).fitted(nis, size * len(rows), size * count)
    innovation, fitting = _gated(atlas, seen, slots, innovation, nis)
    if listener is not None:
        names = [register.names[slot] for slot in matched]
        used = np.ones(len(rows), bool) if fitting is None else fitting
        listener(innovations(seen, names, innovation.residual, innovation.S, used))
    rejected = [] if fitting is None else [rows[k] for k in np.flatnonzero(~fitting).tolist()]
    if rejected and fitting is not None:
        message = "A detection lay too far from its landmark, and was rejected."
        atlas.tally.drop("outlier", message, len(rejected))
        seen, slots = seen.take(np.flatnonzero(fitting)), slots[fitting]
        if not len(slots):
            return slots, rejected
        innovation = stacked.innovate(belief, seen, slots)

    correction = stacked.update(belief, seen, slots, innovation)
    register.sightings[slots] += 1
    register.seen[slots] = atlas.clock
    if len(slots) > 1 and None in seen.ids:
        duplicates.note_companions(register, slots, belief.points(slots))
    atlas.noise.corrected(correction)
    if atlas.strain.add(correction):
        slots = _relieve(atlas, seen, slots)
    return slots, rejected


def _gated(
    atlas: Atlas, seen: Sightings, slots: Array, innovation: Innovation, nis: float
) -> tuple[Innovation, Array | None]:
    """Return the innovation to use, and which detections pass; None if they plainly all do."""
    belief, register = atlas.belief, atlas.register
    gate, size = atlas.parameters.association.new_gate, seen.model.size
    fitting = None
    if not gating.all_fit(nis, size, len(slots), gate):
        fitting = gating.plausible(innovation.residual, innovation.S, size, gate)
        if gating.is_loose(innovation.S, seen.variances)[~fitting].any():
            innovation = stacked.innovate_far(belief, seen, slots)
            fitting = gating.plausible(innovation.residual, innovation.S, size, gate)

    stds = np.sqrt(innovation.S.diagonal())
    pulls = innovation.residual / stds
    if nis > gate:  # No pull is greater than all together.
        pulls = np.minimum(np.maximum(pulls, -(gate**0.5)), gate**0.5)
    strains = register.strain[slots] = strain.KEPT * register.strain[slots] + pulls.view(complex)
    if max(map(abs, strains.tolist())) * (1 - strain.KEPT) > strain.DISPLACED[0]:
        off = strain.displaced(as_rows(strains), stds.reshape(-1, size), seen.values[:, 0])
        off &= np.array([name is not None for name in seen.ids])
        fitting = ~off if fitting is None else fitting & ~off
    return innovation, fitting


def _relieve(atlas: Atlas, seen: Sightings, slots: Array) -> Array:
    """Let go of the wheels or of a moving landmark, whichever drags the pose. Return the rest."""
    belief, register = atlas.belief, atlas.register
    z = seen.linearise(belief.robot(), belief.points(slots))
    effects = (z.H[:, :3] @ atlas.strain.sums[:3] / np.sqrt(z.Q)).reshape(len(slots), -1)
    ages = atlas.clock - register.born[slots]
    wheels, mover = strain.blame(as_rows(register.strain[slots]), effects, ages)
    if wheels and atlas.may_skid():
        atlas.skid()
    elif mover is not None:
        upkeep.set_aside(atlas, slots[mover])
        atlas.noise.interrupt()
        atlas.strain = strain.PoseStrain()
        return np.delete(slots, mover)
    return slots
