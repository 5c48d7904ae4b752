"""A landmark's life: when it is confirmed, missed, removed, moved or set aside.

A landmark counts as in view only from where it was seen before: no farther, and from the same
side. So a tag seen from behind, or a tree at the edge of the range, is not held against it.
"""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.register import LONG_AGO, Register
from ekf_slam_ros.core.mapping.view import PLAIN, View
from ekf_slam_ros.core.parameters import Parameters

MAX_PROVISIONAL = 300  # landmarks; bounds the work amid clutter
PROBATION_TIME, PROBATION_SCANS = 0.7, 4  # unseen for both, a provisional landmark is dropped
REVIEW_PERIOD = 0.5  # s
QUIET, QUIET_PERIOD = 4.0, 2.0  # s without a new landmark, and the longer period from then on
GRACE = 1.5  # s that any landmark may be missed
GLIMPSE, CLOSE = 1.2, 0.5  # s seen, below which a miss within this share of the range always counts
CREDIT = 4.0  # s that one without an id may be missed for each second that it was seen
SIDES = 12  # directions from which a landmark can be seen
SETTLED = 12, 2.0  # sightings and seconds in a new place, before a landmark is moved there
WITNESSES = 2  # landmarks that must vouch for the robot before another one is moved
RESTLESS = 2  # strikes, after which a landmark is set aside
RESTLESS_PROBATION = 10.0  # s that it must then stay put; a person with a tag pauses for less


def sightings_needed(parameters: Parameters, view: View, values: Array, variances: Array) -> float:
    """Return the user's number for a detection without id, or more if clutter could reach it."""
    ellipse = math.tau * values[0] * math.sqrt(variances.prod())
    patch = PROBATION_SCANS * parameters.association.match_gate * ellipse
    return max(parameters.landmarks.confirm_after, view.sightings_needed(patch))


def expired(register: Register, scans: int, clock: float) -> list[int]:
    """Return the provisional landmarks that were clutter. An id waits however long it takes."""
    return [
        slot
        for slot, scan in register.provisional.items()
        if scan < scans - PROBATION_SCANS
        and not register.identified[slot]
        and register.seen[slot] < clock - PROBATION_TIME
    ]


def side_bits(directions: Array) -> Array:
    """Return the bit of `Register.sides` for each line of sight in the map."""
    return 1 << (np.floor(directions / math.tau * SIDES).astype(int) % SIDES)


def was_seen_so(register: Register, view: View, slots: Array, ranges: Array, sides: Array) -> Array:
    """Tell which landmarks this sensor has seen from as far, and from that side."""
    alike = (register.sides[slots] & sides > 0) & (ranges < 1.02 * register.reach[slots])
    return alike & (register.sensor[slots] == view.number)


def should_be_seen(
    register: Register, view: View, slots: Array, ranges: Array, sides: Array
) -> Array:
    """As `was_seen_so`, but a landmark with no such record is taken to be visible if it is near."""
    unknown = (register.sensor[slots] < 0) & (ranges < PLAIN * view.farthest)
    return unknown | was_seen_so(register, view, slots, ranges, sides)


def only_glimpsed(register: Register, view: View, slots: Array, ranges: Array) -> Array:
    """Tell which landmarks nearby may be the trail of something that moved by."""
    ours = (register.born[slots] > LONG_AGO) & ~register.identified[slots]
    ours &= (register.sensor[slots] < 0) | (register.sensor[slots] == view.number)
    return ours & (register.watched[slots] < GLIMPSE) & (ranges < CLOSE * view.farthest)


def note_sightings(
    register: Register, view: View, slots: Array, ranges: Array, sides: Array
) -> None:
    """Remember from where landmarks have just been seen."""
    strange = slots[register.sensor[slots] != view.number]
    register.reach[strange], register.sides[strange], register.sensor[strange] = 0, 0, view.number
    register.reach[slots] = np.maximum(register.reach[slots], ranges)
    register.sides[slots] |= sides


def vanished(
    register: Register, view: View, slots: Array, due: Array, elapsed: float, forget_after: float
) -> Array:
    """Book the time since the last review as watched or missed. Return the slots to remove."""
    lately = register.seen[slots] > view.reviewed
    register.watched[slots[lately]] += elapsed
    register.missed[slots[lately]] = 0.0
    if not lately.any():  # No other landmark vouches for the robot, or the sensor is covered.
        return slots[:0]
    missing = slots[due & ~lately]
    register.missed[missing] += elapsed
    earned = GRACE + CREDIT * register.watched[missing]
    earned[register.identified[missing]] = math.inf
    return missing[register.missed[missing] > np.minimum(earned, forget_after / view.miss_weight())]


def witnesses(register: Register, original: int, since: float) -> int:
    """Count the landmarks that were mapped along with one, and have been seen in place lately.

    Younger ones prove nothing, since they share whatever error the robot has gathered.
    """
    peers = register.confirmed & (register.born <= register.seen[original])
    return int(np.count_nonzero(peers & (register.seen >= since)))


def has_moved(
    register: Register, name: Label | None, original: int, challenger: int, exact: bool
) -> bool:
    """Tell whether a landmark has left its place. ``exact`` poses need no witness."""
    stayed = register.seen[challenger] - register.born[challenger]
    settled = register.sightings[challenger] >= SETTLED[0] and stayed >= SETTLED[1]
    if not (settled or register.strikes.get(name, 0) >= RESTLESS):
        return False
    peers = int((register.confirmed & (register.born <= register.seen[original])).sum()) - 1
    return exact or witnesses(register, original, register.born[challenger]) >= min(
        WITNESSES, peers
    )
