"""Which landmark is each detection of? By its id, or else as `association` decides."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ekf_slam_ros.core.ekf import edits, stacked
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.indices import without
from ekf_slam_ros.core.mapping import association, gating, plain
from ekf_slam_ros.core.mapping.association import (
    NONE,
    SKIP,
    TRACKED,
    TRUST_PROVISIONAL,
    TRUST_TRACKED,
)
from ekf_slam_ros.core.mapping.constellation import compatible
from ekf_slam_ros.core.mapping.strain import SKID, TURNING
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking.atlas import Atlas


def match(atlas: Atlas, seen: Sightings) -> list[int]:
    """Return each detection's slot, or NONE if it is of no landmark here, or SKIP."""
    register, lost = atlas.register, atlas.standing.lost
    if atlas.clock < atlas.standing.spinning and seen.ids:
        atlas.spin()
    slots = list(map(register.slots.get, seen.ids, itertools.repeat(NONE)))
    if lost is not None:  # A frozen landmark's id is mapped afresh, in the sketch.
        for i, (name, slot) in enumerate(zip(seen.ids, slots, strict=True)):
            if slot >= 0 and register.born[slot] <= lost:
                slots[i] = register.challengers.get(name, NONE)
    names = set(seen.ids)
    if len(names) < len(slots) and names != {None}:
        _skip_repeated_ids(atlas, seen, slots)
    if None in names:
        atlas.view(seen).learn(seen.values)
        if len(names) == 1:
            return _associate(atlas, seen, None).tolist()
        anonymous = [i for i, name in enumerate(seen.ids) if name is None]
        found = _associate(atlas, seen.take(anonymous), [slot for slot in slots if slot >= 0])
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


def _associate(atlas: Atlas, seen: Sightings, taken: list[int] | None) -> Array:
    """Match detections without id to the landmarks nearby that others have not ``taken``."""
    settings, register, belief = atlas.parameters.association, atlas.register, atlas.belief
    reach = max(seen.values[:, 0].tolist()) + math.hypot(*seen.mount[:2])
    covariance = belief.robot_covariance()
    spread = covariance.item(0, 0) + covariance.item(1, 1) + max(seen.variances[:, 0].tolist())
    slots, points = atlas.around(reach + min(0.5 + 5 * math.sqrt(spread), 1 + reach / 2))
    usual = taken is None and atlas.standing.lost is None and not register.challengers
    if usual and len(slots) and (found := _plain_matches(atlas, seen, slots, points)) is not None:
        return found
    slots = atlas.thawed(slots)
    if taken:
        slots = without(slots, taken)
    if not len(slots):
        return np.full(len(seen.ids), NONE)

    tracked = register.confirmed[slots] & (register.seen[slots] > atlas.clock - TRACKED)
    pairings, matches = _pair_up(atlas, seen, slots, tracked)
    if pairings.distances.min() > settings.match_gate and _has_skidded(atlas, seen, slots):
        atlas.skid()
        pairings, matches = _pair_up(atlas, seen, slots, tracked)
    found = np.where(matches == NONE, NONE, slots[matches])
    if NONE in matches.tolist():
        precise = settings.method == "ml" or tracked | ~pairings.vague
        doubtful = association.contested(pairings, matches, settings.new_gate, precise)
        if count := int(doubtful.sum()):
            found[doubtful] = SKIP
            message = "A detection was near a landmark, but not clearly of it."
            atlas.tally.drop("ambiguous", message, count)
    return found


def _plain_matches(atlas: Atlas, seen: Sightings, slots: Array, points: Array) -> Array | None:
    """Try the usual case, in which each detection is plainly of its nearest landmark.

    The test is the innovation that the update needs in any case, so it costs next to nothing.
    """
    register, view, settings = atlas.register, atlas.view(seen), atlas.parameters.association
    gaps = np.abs(seen.points(atlas.belief.robot())[:, None] - points)
    rows = np.concatenate([seen.values[:, :1], seen.variances], axis=1).tolist()
    if (guess := plain.nearest(gaps, rows, settings.match_gate)) is None:
        return None
    found = slots[guess.landmarks]
    signed = seen.signatures.count(None) < len(found)
    if signed and not compatible(register.kinds(seen.signatures), register.kind[found]).all():
        return None
    innovation = stacked.innovate(atlas.belief, seen, found)
    if not gating.all_fit(innovation.nis(), 2, len(found), settings.new_gate):
        return None
    old, recent = view.trust(), atlas.clock - TRACKED
    history = zip(register.confirmed[found].tolist(), register.seen[found].tolist(), strict=True)
    trusts = [
        (TRUST_TRACKED if t > recent else old) if sure else TRUST_PROVISIONAL for sure, t in history
    ]
    fit = innovation.residual, innovation.S
    if not plain.holds(guess, fit, trusts, view.density(), settings.match_gate):
        return None
    atlas.tried = innovation
    return found


def _has_skidded(atlas: Atlas, seen: Sightings, slots: Array) -> bool:
    """Tell whether a skid would explain most of a scan that fits nothing, by most of the last."""
    register, last = atlas.register, max(atlas.standing.vouched, atlas.clock - TRACKED)
    slots = slots[register.confirmed[slots] & (register.seen[slots] >= last)]
    # One detection fits a skid by chance too often, except where skids are common.
    likely = len(seen.ids) > 1 or atlas.noise.turn_rate > TURNING
    if not (len(slots) and likely and atlas.may_skid()):
        return False
    _, matches = _pair_up(atlas, seen, slots, np.ones(len(slots), bool), skidding=True)
    count = int((matches != NONE).sum())
    return 2 * count > len(matches) and 2 * count >= len(slots)


def _pair_up(
    atlas: Atlas, seen: Sightings, slots: Array, tracked: Array, skidding: bool = False
) -> tuple[association.Pairings, Array]:
    """Return how each detection fits each landmark, and the index of its match."""
    belief, register, view = atlas.belief, atlas.register, atlas.view(seen)
    robot, states, settings = belief.robot(), seen.model.states, atlas.parameters.association
    points, blocks = belief.marginals(slots, states)
    skid = np.diag(edits.stds(*SKID) ** 2) if skidding else None
    if skid is not None:
        blocks[:, :3, :3] += skid

    def joint(which: Array) -> Array:
        H, covariance = seen.jacobian(robot, points[which]), belief.joint(states, slots[which])
        if skid is not None:
            covariance[:3, :3] += skid
        return H @ covariance @ H.T

    values = seen.from_one_place(robot)
    trust = np.where(register.confirmed[slots], view.trust(), TRUST_PROVISIONAL)
    trust[tracked] = TRUST_TRACKED
    chance = np.log(view.density() * values[:, :1] / trust)
    allowed = None
    if any(signature is not None for signature in seen.signatures):
        allowed = compatible(register.kinds(seen.signatures)[:, None], register.kind[slots])
    expected = seen.expect(robot, points, blocks)
    looped = association.beyond_new_ground(register.born[register.confirmed], register.seen[slots])
    measured = values, seen.variances
    pairings = association.pair_up(measured, expected, chance, allowed, tracked, looped)
    if settings.method == "ml":
        return pairings, association.most_likely(pairings, settings.match_gate)
    return pairings, association.jointly_likely(pairings, settings.match_gate, joint)
