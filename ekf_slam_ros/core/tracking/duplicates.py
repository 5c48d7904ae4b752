"""Find landmarks that were mapped twice, and merge them."""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.ekf.equations import Innovation
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.association import BEYOND_DOUBT, FAR_MORE, LEAP
from ekf_slam_ros.core.mapping.constellation import compatible
from ekf_slam_ros.core.mapping.view import View
from ekf_slam_ros.core.models import sensor
from ekf_slam_ros.core.tracking.tracker import Tracker

TWINS_TRIED = 3  # in one review
AFTER_LOOP = 100  # landmarks that are checked then
SECOND_OPINION = 3.0  # s for which a single pair waits for a constellation to close its loop


def note_companions(tracker: Tracker, used: Array) -> None:
    """Remember how close together the landmarks of one scan are: those are distinct."""
    if len(used) > 1:
        points = tracker.ekf.belief.points(used)
        gaps = np.abs(points[:, None] - points)
        np.fill_diagonal(gaps, np.inf)
        companion = tracker.register.companion
        companion[used] = np.minimum(companion[used], gaps.min(axis=1))


def merge_twins(tracker: Tracker, view: View, after_loop: bool) -> None:
    """Merge landmarks that lie in one place and were never seen together.

    Usually only those in sight are checked. Closing a loop brings twins together all along it.
    """
    register, belief = tracker.register, tracker.ekf.belief
    gate = tracker.parameters.association.match_gate
    slots = tracker.nearby(math.inf if after_loop else 0.6 * view.neighbourhood())
    slots = slots[register.confirmed[slots]]
    active = slots[~register.identified[slots]]
    if after_loop:
        active = active[np.argsort(-register.born[active], kind="stable")][:AFTER_LOOP]
    else:
        active = active[register.seen[active] > tracker.clock - 2 * SECOND_OPINION]
    gaps = np.abs(belief.points(active)[:, None] - belief.points(slots))
    apart = np.minimum.outer(register.companion[active], register.companion[slots])
    close = (gaps < np.minimum(apart / 2, view.neighbourhood() / 8)) & (active[:, None] != slots)
    rows, columns = np.nonzero(
        close & compatible(register.kind[active, None], register.kind[slots])
    )
    for k in np.argsort(gaps[rows, columns])[: AFTER_LOOP if after_loop else TWINS_TRIED]:
        first, second = active[rows[k : k + 1]], slots[columns[k : k + 1]]
        if register.alive[first].all() and register.alive[second].all():
            spread = float(spreads(tracker, first)[0])
            same = tracker.ekf.coincidence(first, second, spread)
            log_density = -same.nis() / 2 - math.log(math.tau * same.root.diagonal().prod())
            odds = log_density - math.log(view.density() / view.trust())
            age = tracker.clock - register.born[[*first, *second]].max()
            leap = same.root.diagonal().prod() > FAR_MORE * spread and age < SECOND_OPINION
            if same.nis() < gate and odds > (LEAP if leap else BEYOND_DOUBT):
                merge(tracker, first, second, same)
                tracker.tally.note("landmarks_merged", "Two landmarks were one, and were merged.")


def spreads(tracker: Tracker, slots: Array) -> Array:
    """Return the sensor's variance along one axis, at the ranges of some landmarks."""
    belief = tracker.ekf.belief
    ranges = np.abs(belief.points(slots) - complex(*belief.robot()[:2]))
    return sensor.spreads(ranges, sensor.noise(tracker.parameters, ranges))


def merge(tracker: Tracker, first: Array, second: Array, same: Innovation) -> None:
    """Apply the constraint, and keep of each pair the one with an id, or else the older."""
    register = tracker.register
    tracker.ekf.merge(same)
    older = register.identified[second] | (register.born[second] <= register.born[first])
    kept, gone = np.where(older, second, first), np.where(older, first, second)
    register.sightings[kept] += register.sightings[gone]
    register.seen[kept] = np.maximum(register.seen[kept], register.seen[gone])
    register.missed[kept] = 0.0
    tracker.remove(gone)
