"""Where the landmarks and walls stand. Points are complex numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.sim.route import Route
from ekf_slam_ros.sim.world import Scattering, World

TRIES = 200
UNKNOWN = -1


class Scene(NamedTuple):
    """A landmark's id is its index: first the listed points, then cones, then scattered ones."""

    points: Array
    signatures: Array
    walls: Array
    """Rows of a wall's two ends."""
    radius: float


def build_scene(world: World, route: Route, random: np.random.Generator) -> Scene:
    """Place a world's landmarks."""
    points = [complex(*row[:2]) for row in world.points]
    signatures = [int(row[2]) if len(row) > 2 else UNKNOWN for row in world.points]
    layout = world.landmarks
    for distance in np.linspace(0, route.length, layout.cone_pairs, endpoint=not route.closed):
        points += [_beside(route, distance, side * layout.nearest) for side in (1, -1)]
        signatures += [0, 1]
    placed = np.concatenate([points, np.zeros(layout.count)]).astype(complex)
    for index in range(layout.count):
        before = len(points) + index
        placed[before] = _free_place(route, layout, index, placed[:before], random)
    walls = np.array(world.walls, dtype=float).reshape(-1, 4).view(complex)
    return Scene(placed, np.array(signatures + [UNKNOWN] * layout.count, int), walls, layout.radius)


def _free_place(
    route: Route, layout: Scattering, index: int, taken: Array, random: np.random.Generator
) -> complex:
    """Draw a place beside this landmark's own stretch of the route, so no stretch is bare."""
    for _ in range(TRIES):
        distance = (index + random.random()) / layout.count * route.length
        offset = random.uniform(layout.nearest, layout.farthest) * random.choice((1, -1))
        place = _beside(route, distance, offset)
        off_the_route = np.abs(route.points - place).min() >= 0.99 * layout.nearest
        if off_the_route and not (np.abs(taken - place) < layout.separation).any():
            return place
    raise SlamError(
        f"Only {index} of {layout.count} landmarks fit beside the route: lower landmarks.count "
        "or landmarks.separation, or raise landmarks.farthest."
    )


def _beside(route: Route, distance: float, left: float) -> complex:
    point, tangent, _ = route.at(float(distance))
    return point + 1j * tangent * left
