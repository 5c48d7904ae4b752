"""Which landmark is each detection of? By its id, or else as `association` decides."""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping import association
from ekf_slam_ros.core.mapping.association import (
    NONE,
    SKIP,
    TRACKED,
    TRUST_PROVISIONAL,
    TRUST_TRACKED,
)
from ekf_slam_ros.core.mapping.constellation import compatible
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking.atlas import Atlas


def match(atlas: Atlas, seen: Sightings) -> list[int]:
    """Return each detection's slot, or NONE if it is of no landmark here, or SKIP."""
    register, lost = atlas.register, atlas.standing.lost
    known = register.slots
    slots = [known.get(name, NONE) for name in seen.ids]
    if lost is not None:  # A frozen landmark's id is mapped afresh, in the sketch.
        for i, (name, slot) in enumerate(zip(seen.ids, slots, strict=True)):
            if slot >= 0 and register.born[slot] <= lost:
                slots[i] = register.challengers.get(name, NONE)
    names = set(seen.ids)
    if len(names) < len(slots) and names != {None}:
        _skip_repeated_ids(atlas, seen, slots)
    if None in names:
        atlas.view(seen).learn(seen.values)
        anonymous = [i for i, name in enumerate(seen.ids) if name is None]
        taken = [slot for slot in slots if slot >= 0]
        found = _associate(atlas, seen.take(anonymous) if len(names) > 1 else seen, taken)
        for i, slot in zip(anonymous, found.tolist(), strict=True):
            slots[i] = slot
    return slots


def _skip_repeated_ids(atlas: Atlas, seen: Sightings, slots: list[int]) -> None:
    """Of several detections with one id, keep the nearest to its landmark, or the first."""
    holders: dict[object, list[int]] = {}
    for i, name in enumerate(seen.ids):
        if name is not None:
            holders.setdefault(name, []).append(i)
    for rivals in holders.values():
        if len(rivals) > 1 and slots[rivals[0]] >= 0:
            points = atlas.belief.points(np.array(slots)[rivals])
            z = seen.take(rivals).linearise(atlas.belief.robot(), points)
            errors = (z.residual**2 / z.Q).reshape(len(rivals), -1).sum(axis=1)
            rivals.insert(0, rivals.pop(int(errors.argmin())))
        for i in rivals[1:]:
            slots[i] = SKIP
            atlas.tally.drop("repeated_id", "One scan holds the same id twice.")


def _associate(atlas: Atlas, seen: Sightings, taken: list[int]) -> Array:
    """Match detections that have no id to the landmarks nearby."""
    settings, register, belief = atlas.parameters.association, atlas.register, atlas.belief
    reach = max(seen.values[:, 0].tolist()) + math.hypot(*seen.mount[:2])
    spread = belief.robot_covariance()[:2, :2].trace() + max(seen.variances[:, 0].tolist())
    slots = atlas.thawed(atlas.nearby(reach + min(0.5 + 5 * math.sqrt(spread), 1 + reach / 2)))
    if taken:
        slots = np.setdiff1d(slots, taken)
    if not len(slots):
        return np.full(len(seen.ids), NONE)

    def joint(which: Array) -> Array:
        H = seen.jacobian(belief.robot(), belief.points(slots[which]))
        return H @ belief.joint(seen.model.states, slots[which]) @ H.T

    tracked = register.confirmed[slots] & (register.seen[slots] > atlas.clock - TRACKED)
    pairings = _pair_up(atlas, seen, slots, tracked)
    if settings.method == "ml":
        matches = association.most_likely(pairings, settings.match_gate)
    else:
        matches = association.jointly_likely(pairings, settings.match_gate, joint)
    found = np.where(matches == NONE, NONE, slots[matches])
    if NONE in matches.tolist():
        precise = settings.method == "ml" or tracked | ~pairings.vague
        doubtful = association.contested(pairings, matches, settings.new_gate, precise)
        if count := int(doubtful.sum()):
            found[doubtful] = SKIP
            message = "A detection was near a landmark, but not clearly of it."
            atlas.tally.drop("ambiguous", message, count)
    return found


def _pair_up(atlas: Atlas, seen: Sightings, slots: Array, tracked: Array) -> association.Pairings:
    register, view = atlas.register, atlas.view(seen)
    values = seen.from_one_place(atlas.belief.robot())
    trust = np.where(register.confirmed[slots], view.trust(), TRUST_PROVISIONAL)
    trust[tracked] = TRUST_TRACKED
    chance = np.log(view.density() * values[:, :1] / trust)
    allowed = None
    if any(signature is not None for signature in seen.signatures):
        allowed = compatible(register.kinds(seen.signatures)[:, None], register.kind[slots])
    measured = values, seen.variances
    return association.pair_up(measured, atlas.expect(seen, slots), chance, allowed, tracked)
