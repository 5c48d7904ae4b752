"""What the judge of health is told of the atlas, as plain data."""

from __future__ import annotations

import numpy as np

from ekf_slam_ros.core.estimates import Condition, Surroundings
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.mapping.life import RESTLESS
from ekf_slam_ros.core.tracking.atlas import Atlas


def surroundings(atlas: Atlas, place: Pose, radius: float) -> Surroundings:
    """Return the confirmed landmarks without id near a place."""
    register = atlas.register
    # Not `Atlas.nearby`, whose cache is the filter's own: watching must change nothing.
    slots = np.flatnonzero(register.confirmed & ~register.identified)
    points = atlas.belief.points(slots)
    near = np.abs(points - complex(place.x, place.y)) < radius
    names = [register.names[slot] for slot in slots[near].tolist()]
    return Surroundings(names, points[near], register.sightings[slots[near]])


def condition(atlas: Atlas) -> Condition:
    """Return how the map stands."""
    register, standing, slots = atlas.register, atlas.standing, atlas.mapped()
    born, adrift = register.born[slots], slots[:0]
    if seams := [t for t in standing.suspects() if (born <= t).any()]:
        adrift = slots[born > min(seams)]
    return Condition(
        {register.names[slot] for slot in slots.tolist()},
        standing.lost is not None,
        [register.names[slot] for slot in adrift.tolist()],
        [name for name, n in register.strikes.items() if name is not None and n > RESTLESS],
        skids=atlas.skids,
        untested=standing.travel if standing.strict else 0.0,
    )
