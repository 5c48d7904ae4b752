"""Lost and found: hearing the landmarks, and joining young ones to the old ones that they are."""

from __future__ import annotations

import functools
import math

import numpy as np

from ekf_slam_ros.core.ekf import edits, stacked
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.indices import without
from ekf_slam_ros.core.mapping import leaps, life, places
from ekf_slam_ros.core.mapping.association import TRACKED
from ekf_slam_ros.core.mapping.constellation import MOST_POINTS
from ekf_slam_ros.core.mapping.places import Answer, Causes
from ekf_slam_ros.core.mapping.standing import SUSPECT, Testimony
from ekf_slam_ros.core.models.range_bearing import spreads
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking import upkeep
from ekf_slam_ros.core.tracking.atlas import UNKNOWN_SHARE, Atlas

PATIENCE = 3  # sightings of an id in one wrong place, before the robot is moved for it
SOUGHT_FOR = 60  # landmarks after a suspect seam, until which the whole map is searched
NEW_GROUND = 1.0, 0.3  # m and rad by which a sketch that never fitted may be misplaced


def testimony(
    atlas: Atlas, seen: Sightings, clear: int, used: Array, rejected: list[int]
) -> Testimony:
    """Return what a scan says of the landmarks that are older than any doubt."""
    register, view, doubted = atlas.register, atlas.view(seen), atlas.standing.doubted
    before = math.inf if doubted is None else doubted
    old = used[register.born[used] <= before]
    rejected = [slot for slot in rejected if register.born[slot] <= before]
    missed = old[:0]
    if strangers := clear - len(old) - len(rejected):
        slots = without(upkeep.within_reach(atlas, seen), [*used, *rejected])
        slots = slots[register.born[slots] <= before]
        held, ranges, sides = upkeep.in_view(atlas, seen, slots, sigmas=2.0)
        due = life.should_be_seen(register, view, slots, ranges, sides)
        due |= (register.seen[slots] > min(before, atlas.clock) - TRACKED) & (
            ranges < view.farthest
        )
        # The nearest are the surest to be seen. More than were replaced may merely be hidden.
        missed = slots[held & due][np.argsort(ranges[held & due])][: strangers + 1]
    identified = bool(register.identified[old].any()) and None not in seen.ids
    return Testimony(old.tolist(), rejected, missed.tolist(), view.miss_weight(), identified)


def lose(atlas: Atlas) -> None:
    """Freeze the map. A sketch that is contradicted in its turn is given up."""
    standing, register = atlas.standing, atlas.register
    assert standing.doubted is not None
    if standing.lost is None:
        atlas.tally.note("lost", "The detections do not fit the map here: the robot is lost.")
    else:
        sketch = atlas.since(standing.lost)
        atlas.remove(sketch[register.born[sketch] <= standing.doubted])
    standing.lose(standing.doubted, atlas.clock)
    atlas.whereabouts = None


def keep_sketch(atlas: Atlas) -> None:
    """Join a sketch of new ground to the map by the odometry, loosely."""
    assert atlas.standing.lost is not None
    edits.loosen(atlas.belief, atlas.since(atlas.standing.lost), *NEW_GROUND)
    atlas.standing.keep_sketch()
    message = "What the robot saw while lost fits nowhere, and is placed by the odometry alone."
    atlas.tally.note("sketch_kept", message)


def by_ids(atlas: Atlas, seen: Sightings) -> Answer | None:
    """Ask whether the ids that are seen out of place show that the robot is."""
    register, standing = atlas.register, atlas.standing
    pairs = [(slot, register.slots[name]) for name, slot in register.challengers.items()]
    young, old = np.array(pairs).T
    ready = register.sightings[young] >= PATIENCE - 1
    if standing.lost is not None:
        ready &= (register.born[young] > standing.lost) & (register.born[old] <= standing.lost)
    # A challenger that others have outvoted since is of a landmark that moved.
    votes = [life.witnesses(register, o, register.born[y] + 1e-6) for y, o in pairs]
    which = np.flatnonzero(ready & (np.array(votes) < ready.sum()))
    which = which[np.argsort(-register.seen[young[which]], kind="stable")][:MOST_POINTS]
    if not len(which) or register.sightings[young[which]].max() < PATIENCE:
        return None
    young, old = young[which], old[which]
    seam = standing.weakest(register.born[old].max(), register.born[young].max())
    suspect = seam is not None and seam.weakness == SUSPECT
    may_slip = not suspect and standing.moved > 0
    patches = atlas.patch(seen, young), atlas.patch(seen, old)
    answer = places.by_ids(*patches, suspect, may_slip, functools.partial(atlas.pair, seen))
    if answer is None or len(answer.young) <= max(votes[k] for k in which):
        return None
    return answer


def by_shape(atlas: Atlas, seen: Sightings, after_mishap: Causes, needed: float) -> Answer | None:
    """Ask whether the youngest landmarks are old ones, across a suspect seam or a loop."""
    register, view, standing = atlas.register, atlas.view(seen), atlas.standing
    around = atlas.thawed(atlas.nearby(view.neighbourhood()))
    young = around[register.confirmed[around] & ~register.identified[around]]
    answer, seam = None, standing.weakest(-math.inf, math.inf)
    if seam is not None and seam.weakness == SUSPECT:
        old = np.flatnonzero(register.confirmed & (register.born <= seam.t))
        sketch = _latest(young[register.born[young] > seam.t], register.seen)
        if standing.lost is not None:
            answer = _ask(atlas, seen, sketch, old, around, after_mishap, needed)
        elif len(atlas.since(seam.t)) <= SOUGHT_FOR:  # So many tries call for better odds.
            answer = _ask(atlas, seen, sketch, old, around, after_mishap, needed + places.MARGIN)
    if answer is None and len(young) >= 3:
        drift = math.sqrt(atlas.belief.robot_covariance()[:2, :2].trace())
        old = atlas.thawed(atlas.nearby(2 * view.neighbourhood() + places.FARTHEST * drift))
        old = old[register.confirmed[old] & (register.seen[old] < view.reviewed)]
        young = _latest(young, register.born)
        answer = _ask(atlas, seen, young, old, around, places.USUAL, places.ODDS)
    return answer


def join(atlas: Atlas, seen: Sightings, answer: Answer) -> None:
    """Merge the pairs. If the odometry broke, first move all that hangs on its weakest seam."""
    register, belief, standing = atlas.register, atlas.belief, atlas.standing
    young, old, motion, broken, guessed = answer
    was_lost = standing.lost is not None
    since, until = register.born[old].max(), register.born[young].min()
    if not (was_lost or standing.strict):  # Seams up to their last sighting are sound.
        since = min(register.seen[old].max(), standing.doubted or math.inf)
    seam = standing.weakest(since, register.born[young].max())
    if guessed and seam is not None and seam.weakness == SUSPECT:
        message = "The robot placed itself among landmarks that repeat, so it may be mistaken."
        atlas.tally.note("lookalike", message)
    if broken := broken and seam is not None:
        assert seam is not None
        adrift = without(np.union1d(atlas.since(seam.t), young), old)
        atlas.carry(adrift, motion)
        edits.loosen(belief, adrift, *(leaps.SLIP if motion == Pose() else NEW_GROUND))
    variance = UNKNOWN_SHARE * float(atlas.spreads(seen, belief.points(young)).mean())
    same = stacked.coincidence(belief, young, old, variance)
    for name in (register.names[slot] for slot in young.tolist()):
        register.strikes.pop(name, None)
    standing.mend(min(since, until), math.inf)
    if broken:
        atlas.noise.interrupt()
        atlas.leaps += 1
    atlas.merge(young, old, same)
    # These were begun for want of a match, which the old landmarks can now give.
    atlas.remove([slot for slot in register.provisional if not register.identified[slot]])
    standing.vouch(atlas.clock)
    atlas.look_afresh()

    if was_lost and standing.lost is None:
        atlas.tally.note("found", f"The robot found itself by {len(old)} landmarks.")
    elif not broken:
        atlas.tally.note("loop_closed", f"A loop was closed on {len(old)} landmarks.")
    if broken and atlas.parameters.mode != "localization":
        message = "The landmarks contradicted the odometry, and the pose was corrected."
        atlas.tally.note("robot_recovered", message)


def _latest(slots: Array, times: Array) -> Array:
    return slots[np.argsort(-times[slots], kind="stable")][:MOST_POINTS]


def _ask(
    atlas: Atlas,
    seen: Sightings,
    young: Array,
    old: Array,
    around: Array,
    causes: Causes,
    needed: float,
) -> Answer | None:
    register, allowed = atlas.register, np.ones((len(young), len(old)), bool)
    if atlas.whereabouts is not None and atlas.standing.lost is not None and causes != places.USUAL:
        allowed = atlas.whereabouts.allows(atlas.belief.points(young), atlas.belief.points(old))
        old, allowed = old[allowed.any(axis=0)], allowed[:, allowed.any(axis=0)]
    if not (len(young) and len(old)):
        return None
    expected = atlas.expect(seen, old)
    variances = expected.covariances.diagonal(axis1=1, axis2=2)
    doubts = spreads(expected.values[:, 0], variances) + 1e-9
    times = None
    if causes == places.USUAL:
        gaps = np.abs(atlas.belief.points(young)[:, None] - atlas.belief.points(old))
        allowed = register.seen[old] < register.born[young, None]
        allowed &= gaps**2 < 2 * places.FARTHEST**2 * doubts
        if min(allowed.any(axis=0).sum(), allowed.any(axis=1).sum()) < 3:
            return None
        young, allowed = young[allowed.any(axis=1)], allowed[allowed.any(axis=1)]
        times = register.born[young], register.seen[old]
    patches = atlas.patch(seen, young), atlas.patch(seen, old), atlas.patch(seen, around)
    pair = functools.partial(atlas.pair, seen)
    exploring = atlas.standing.lost is not None and atlas.parameters.mode != "localization"
    margin, view = places.ELSEWHERE if exploring else places.MARGIN, atlas.view(seen)
    return places.by_shape(
        places.Question(*patches, allowed, doubts, view, causes, needed, pair, times, margin)
    )
