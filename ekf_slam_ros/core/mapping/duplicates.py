"""Which landmarks were mapped twice? Those that lie in one place, and were never seen together."""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.association import BEYOND_DOUBT, FAR_MORE, LEAP
from ekf_slam_ros.core.mapping.constellation import compatible
from ekf_slam_ros.core.mapping.places import UNSEEN
from ekf_slam_ros.core.mapping.register import LONG_AGO, Register
from ekf_slam_ros.core.mapping.view import View

TWINS_TRIED = 3  # in one review
AFTER_LOOP = 100  # landmarks that are checked then, since a loop brings twins together all along it
SECOND_OPINION = 3.0  # s for which a single pair waits for a constellation to close its loop
WELL_SEEN = 10  # sightings
SIDE_BY_SIDE = 4.0  # times the sensor's variance, within which two landmarks are in view together


def note_companions(register: Register, slots: Array, points: Array) -> None:
    """Remember how close together the landmarks of one scan are: those are distinct."""
    gaps = np.abs(points[:, None] - points)
    gaps.flat[:: len(points) + 1] = np.inf
    register.companion[slots] = np.minimum(register.companion[slots], gaps.min(axis=1))


def replaced(register: Register, view: View, slots: Array, points: Array, seen: Array) -> Array:
    """Tell which landmarks have a neighbour among those ``seen`` that was never seen with them.

    Whatever shows the neighbour would show them too, so their absence counts from any side.
    """
    gaps = np.abs(points[:, None] - points[seen])
    close = _never_together(register, view, slots, slots[seen], gaps).any(axis=1)
    return close & ~register.identified[slots] & (register.born[slots] > LONG_AGO)


def suspects(
    register: Register, view: View, slots: Array, points: Array, clock: float, after_loop: bool
) -> Array:
    """Return rows of two slots that may be one landmark, the nearest first."""
    active = np.flatnonzero(~register.identified[slots])
    if after_loop:
        active = active[np.argsort(-register.born[slots[active]], kind="stable")][:AFTER_LOOP]
    else:
        active = active[register.seen[slots[active]] > clock - 2 * SECOND_OPINION]
    gaps, active = np.abs(points[active, None] - points), slots[active]
    rows, columns = np.nonzero(_never_together(register, view, active, slots, gaps))
    order = np.argsort(gaps[rows, columns])[: AFTER_LOOP if after_loop else TWINS_TRIED]
    return np.column_stack([active[rows], slots[columns]])[order]


def are_one(
    view: View, nis: float, variance: float, spread: float, age: float, sightings: int
) -> bool:
    """Judge a pair by its gap: the squared length, and the variance along one axis.

    ``spread`` is the sensor's own variance there, ``age`` that of the younger landmark, and
    ``sightings`` those of the one that has fewer.
    """
    odds = -nis / 2 - math.log(math.tau * variance * view.density() / view.trust())
    if sightings >= WELL_SEEN and variance < SIDE_BY_SIDE * spread:
        odds -= 2 * UNSEEN  # If they are two, each was overlooked all the while the other was seen.
    leap = variance > FAR_MORE * spread and age < SECOND_OPINION
    return odds > (LEAP if leap else BEYOND_DOUBT)


def _never_together(
    register: Register, view: View, some: Array, others: Array, gaps: Array
) -> Array:
    """Tell which pairs are alike, and far closer than any that either was seen in."""
    apart = np.minimum.outer(register.companion[some], register.companion[others])
    close = (gaps < np.minimum(apart / 2, view.neighbourhood() / 8)) & (some[:, None] != others)
    return close & compatible(register.kind[some, None], register.kind[others])
