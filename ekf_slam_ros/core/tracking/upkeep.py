"""Keeping the map: starting, confirming, moving, removing and merging, as `mapping` decides."""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.ekf import stacked
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.indices import without
from ekf_slam_ros.core.mapping import duplicates, life, trails
from ekf_slam_ros.core.mapping.association import NONE, SKIP
from ekf_slam_ros.core.mapping.register import UNVIEWED
from ekf_slam_ros.core.mapping.view import CLUTTER_WEIGHT
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking.atlas import Atlas


def vet(atlas: Atlas, seen: Sightings, matched: list[int]) -> None:
    """Count sightings of provisional landmarks, and keep them out of the update."""
    register, gate = atlas.register, atlas.parameters.association.new_gate
    for i, slot in enumerate(matched):
        if slot not in register.provisional:
            continue
        if seen.ids[i] is not None and not _fits(atlas, seen, i, slot, gate):
            _strike(atlas, slot)  # The first sighting may have been the outlier.
            matched[i] = NONE
            continue
        proven = _is_proven(atlas, seen, i, slot)
        moving = _may_move(atlas, seen, i, matched, proven)
        if proven and not moving:
            atlas.confirm(slot)
        else:
            _count(atlas, slot)
            matched[i] = SKIP
    if stale := life.expired(register, atlas.scans, atlas.clock):
        atlas.remove(stale)
        atlas.view(seen).clutter += CLUTTER_WEIGHT * len(stale)


def challenge(atlas: Atlas, seen: Sightings, matched: list[int], rejected: list[int]) -> None:
    """Follow each rejected id with a second landmark, which shows whether it stays there."""
    register, gate = atlas.register, atlas.parameters.association.match_gate
    for i in rejected:
        if (name := seen.ids[i]) is None:
            continue
        slot = register.challengers.get(name)
        if slot is not None and slot != matched[i] and _fits(atlas, seen, i, slot, gate):
            _count(atlas, slot)
            continue
        if slot is not None:
            _strike(atlas, slot)
        matched[i] = NONE


def dismiss_challengers(atlas: Atlas, used: Array) -> None:
    """Remove the challengers of landmarks that have just been seen in their old place."""
    register = atlas.register
    for name, slot in list(register.challengers.items()):
        if register.slots[name] in used:
            atlas.remove([slot])
            register.strikes.pop(name, None)


def start(atlas: Atlas, seen: Sightings, new: list[int], limit: int) -> None:
    """Begin a landmark at some detections, as far as there is room."""
    register, settings = atlas.register, atlas.parameters.landmarks
    if (surplus := len(register.provisional) - life.MAX_PROVISIONAL) > 0:
        atlas.remove(sorted(register.provisional, key=register.provisional.__getitem__)[:surplus])
    # A challenger adds nothing to the map, and a lost robot needs it to find itself.
    unknown = [i for i in new if seen.ids[i] not in register.slots]
    if refused := unknown[max(limit + len(register.challengers) - len(register.names), 0) :]:
        message = f"The map is full at landmarks.limit, {settings.limit}. Localising goes on."
        atlas.tally.drop("landmark_limit", message, len(refused))
    if new := [i for i in new if i not in refused]:
        for i, slot in zip(new, atlas.start(seen.take(new)).tolist(), strict=True):
            if settings.confirm_after == 1 and i in unknown and seen.ids[i] not in register.strikes:
                atlas.confirm(slot)


def follow_moved(atlas: Atlas) -> None:
    """Let a challenger take over from a landmark that has moved, or set aside one that goes on."""
    register, exact = atlas.register, atlas.parameters.mode == "mapping"
    for name, challenger in list(register.challengers.items()):
        if not life.has_moved(register, name, register.slots[name], challenger, exact):
            continue
        atlas.remove([register.slots[name]])
        register.strikes[name] = register.strikes.get(name, 0) + 1
        if register.strikes[name] <= life.RESTLESS:
            atlas.confirm(challenger)
            atlas.tally.note("landmark_moved", f"Landmark {name} is seen elsewhere, and was moved.")
        else:
            _name_restless(atlas)


def set_aside(atlas: Atlas, slot: int) -> None:
    """Remove a landmark that is moving. Its id must then stay put for long to be mapped again."""
    register = atlas.register
    if register.identified[slot]:
        register.strikes[register.names[slot]] = life.RESTLESS + 1
        _name_restless(atlas)
    else:
        atlas.trails.extend(slot, atlas.belief.points(np.array([slot])).item(), register.seen[slot])
    atlas.remove([slot])


def in_view(
    atlas: Atlas, seen: Sightings, slots: Array, sigmas: float = 0.0
) -> tuple[Array, Array, Array]:
    """Return which landmarks a scan's sensor faces, their ranges plus so many σ, and side bits."""
    expected = atlas.expect(seen, slots)
    ranges, bearings = expected.values.T
    ranges = ranges + sigmas * np.sqrt(np.abs(expected.covariances[:, 0, 0]))
    sides = life.side_bits(bearings + seen.mount.yaw + atlas.belief.robot()[2])
    return atlas.view(seen).holds(expected, atlas.parameters.sensor.bearing_std), ranges, sides


def within_reach(atlas: Atlas, seen: Sightings) -> Array:
    """Return the confirmed landmarks that a scan's sensor could reach."""
    slots = atlas.thawed(atlas.nearby(atlas.view(seen).farthest + math.hypot(*seen.mount[:2])))
    return slots[atlas.register.confirmed[slots] & (atlas.register.sensor[slots] != UNVIEWED)]


def review_period(atlas: Atlas) -> float:
    """Return the seconds between two reviews. A map that is not changing needs fewer."""
    register, standing = atlas.register, atlas.standing
    if not (register.has_anonymous() or register.challengers):
        return max(atlas.parameters.landmarks.forget_after / 10, life.REVIEW_PERIOD)
    quiet = atlas.clock > register.newest + life.QUIET and standing.lost is None
    return life.QUIET_PERIOD if quiet and not register.challengers else life.REVIEW_PERIOD


def review_misses(atlas: Atlas, seen: Sightings, used: Array, elapsed: float) -> Array:
    """Learn from where landmarks are seen, and how surely. Return those that are gone."""
    register, view, slots = atlas.register, atlas.view(seen), within_reach(atlas, seen)
    held, ranges, sides = in_view(atlas, seen, slots)
    now = (slots[:, None] == used).any(axis=1)
    due = held & life.was_seen_so(register, view, slots, ranges, sides)
    there = due & (register.missed[slots] == 0)
    if len(used):
        view.count_misses(int(there.sum()), int((there & ~now).sum()))
    life.note_sightings(register, view, slots[now], ranges[now], sides[now])
    forget_after = atlas.parameters.landmarks.forget_after
    if not forget_after or atlas.standing.doubted is not None:
        return slots[:0]
    if register.has_anonymous() and (held & ~due & ~now).any():
        due |= held & duplicates.replaced(register, view, slots, atlas.belief.points(slots), now)
        due |= held & life.only_glimpsed(register, view, slots, ranges)
    return life.vanished(register, view, slots, due, elapsed, forget_after)


def merge_twins(atlas: Atlas, seen: Sightings, after_loop: bool) -> None:
    """Merge landmarks that were mapped twice: those in sight, or after a loop all along it."""
    register, view = atlas.register, atlas.view(seen)
    slots = atlas.thawed(atlas.nearby(math.inf if after_loop else 0.6 * view.neighbourhood()))
    slots = slots[register.confirmed[slots]]
    points = atlas.belief.points(slots)
    for pair in duplicates.suspects(register, view, slots, points, atlas.clock, after_loop):
        if not register.alive[pair].all():
            continue
        spread = atlas.spreads(seen, atlas.belief.points(pair[:1])).item()
        same = stacked.coincidence(atlas.belief, pair[:1], pair[1:], spread)
        age, gate = atlas.clock - register.born[pair].max(), atlas.parameters.association.match_gate
        gap, sightings = (same.nis(), same.L.diagonal().prod()), register.sightings[pair].min()
        if same.nis() < gate and duplicates.are_one(view, *gap, spread, age, sightings):
            atlas.merge(pair[:1], pair[1:], same)
            atlas.tally.note("landmarks_merged", "Two landmarks were one, and were merged.")


def _fits(atlas: Atlas, seen: Sightings, i: int, slot: int, gate: float) -> bool:
    belief, slots = atlas.belief, np.array([slot])
    # What fits by the sensor's noise alone needs no look at the covariance.
    if seen.misfit(i, belief.robot(), belief.points(slots).item()) < gate:
        return True
    return stacked.innovate(belief, seen.take([i]), slots).nis() < gate


def _is_proven(atlas: Atlas, seen: Sightings, i: int, slot: int) -> bool:
    register, name = atlas.register, seen.ids[i]
    if name is None:
        row = seen.values[i], seen.variances[i]
        needed = life.sightings_needed(atlas.parameters, atlas.view(seen), *row)
    elif register.strikes.get(name, 0) > life.RESTLESS:
        return atlas.clock - register.born[slot] > life.RESTLESS_PROBATION
    else:
        needed = atlas.parameters.landmarks.confirm_after
    return register.sightings[slot] + 1 >= needed


def _may_move(atlas: Atlas, seen: Sightings, i: int, matched: list[int], proven: bool) -> bool:
    """Tell whether a detection without id continues a trail. One that is ``proven`` may start one.

    The others only carry it on, through a stretch where the thing is too fast to be confirmed.
    """
    register, slot = atlas.register, matched[i]
    if seen.ids[i] is not None or atlas.clock > register.born[slot] + trails.STAYED:
        return False
    if atlas.standing.strict:  # It may be the robot that has moved.
        return False
    if not (proven or atlas.trails.is_fresh(atlas.clock)):
        return False
    spread = seen.spreads().item(i)
    if proven:
        _set_forerunners_aside(atlas, slot, matched, spread)
    point = seen.points(atlas.belief.robot()).item(i)
    if moving := atlas.trails.lead_to(point, spread, atlas.clock):
        atlas.trails.extend(slot, point, atlas.clock)
    return moving


def _set_forerunners_aside(atlas: Atlas, slot: int, matched: list[int], spread: float) -> None:
    register, start = atlas.register, atlas.belief.points(np.array([slot])).item()
    recent = register.alive & (register.seen > register.born[slot] - trails.FRESH)
    others = without(np.flatnonzero(recent), [other for other in matched if other >= 0])
    gaps = np.abs(atlas.belief.points(others) - start)
    for forerunner in trails.forerunners(register, slot, others, gaps, spread).tolist():
        if life.witnesses(register, forerunner, register.born[slot]):
            set_aside(atlas, forerunner)


def _count(atlas: Atlas, slot: int) -> None:
    register = atlas.register
    register.sightings[slot] += 1
    register.seen[slot] = atlas.clock
    if slot in register.provisional:
        register.provisional[slot] = atlas.scans


def _strike(atlas: Atlas, slot: int) -> None:
    """Remove a landmark whose id has left it. That counts against the id if others stayed put."""
    register, name = atlas.register, atlas.register.names[slot]
    if atlas.standing.lost is None and atlas.standing.vouched > register.born[slot]:
        register.strikes[name] = register.strikes.get(name, 0) + 1
        if register.strikes[name] == life.RESTLESS + 1 and name not in register.challengers:
            _name_restless(atlas)
    atlas.remove([slot])


def _name_restless(atlas: Atlas) -> None:
    names = [str(name) for name, count in atlas.register.strikes.items() if count > life.RESTLESS]
    atlas.tally.note(
        "landmark_restless",
        f"Set aside, since it keeps moving or shares its id: landmark {', '.join(names[-10:])}. "
        "To leave it out for good, list it in landmarks.ignore.",
    )
