"""Find landmarks that should be seen and are not.

A landmark counts as in view only from where it was seen before: no farther, and from the same
side. So a tag seen from behind, or a tree at the edge of the range, is not held against it.
"""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.register import CREDIT, GRACE
from ekf_slam_ros.core.mapping.view import View
from ekf_slam_ros.core.models.sensor import Sightings
from ekf_slam_ros.core.tracking.tracker import Tracker

SIDES = 12


def review(tracker: Tracker, view: View, seen: Sightings, used: Array, longest: float) -> Array:
    """Book the time since the last review as watched or missed. Return the slots to remove."""
    register, parameters = tracker.register, tracker.parameters
    origin = complex(seen.mount.x, seen.mount.y)
    slots = tracker.nearby(view.farthest + abs(origin))
    slots = slots[register.confirmed[slots]]
    expected = tracker.ekf.expect(slots, origin)
    directions = expected.bearings + tracker.ekf.belief.robot()[2]
    sides = 1 << (np.floor(directions / math.tau * SIDES).astype(int) % SIDES)

    now = (slots[:, None] == used).any(axis=1)
    strange = slots[now & (register.sensor[slots] != view.number)]
    register.reach[strange], register.sides[strange], register.sensor[strange] = 0, 0, view.number
    register.reach[slots[now]] = np.maximum(register.reach[slots[now]], expected.ranges[now])
    register.sides[slots[now]] |= sides[now]

    elapsed = min(tracker.clock - view.reviewed, longest)  # A silent detector misses nothing.
    lately = register.seen[slots] > view.reviewed
    register.watched[slots[lately]] += elapsed
    register.missed[slots[lately]] = 0.0
    due = view.holds(expected, seen.mount.yaw, parameters.sensor.bearing_std) & ~lately
    due &= (register.sensor[slots] == view.number) & (register.sides[slots] & sides > 0)
    missing = slots[due & (expected.ranges < 1.02 * register.reach[slots])]
    if lately.any() or len(missing) == 1:  # If all are gone at once, the sensor is covered.
        register.missed[missing] += elapsed

    earned = np.where(
        register.identified[missing], np.inf, GRACE + CREDIT * register.watched[missing]
    )
    return missing[register.missed[missing] > np.minimum(earned, parameters.landmarks.forget_after)]
