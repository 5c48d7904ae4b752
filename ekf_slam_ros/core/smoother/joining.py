"""Laying one map on another, by ids or by constellation."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, Pose, transform
from ekf_slam_ros.core.mapping import constellation
from ekf_slam_ros.core.mapping.constellation import UNKNOWN, Fit, Sky, compatible
from ekf_slam_ros.core.smoother import paths
from ekf_slam_ros.core.smoother.factors import GivenPoses
from ekf_slam_ros.core.smoother.graph import Graph
from ekf_slam_ros.core.smoother.sights import UNMATCHED

LOOSENESS = 0.25, 1.0, 4.0, 16.0
"""Of one sighting's variance, by how much two maps of a place may differ. Each is tried."""
MOST_CONSTELLATIONS = 40
ODDS = 5.0  # log-odds that a fit needs, if the two maps could lie any way round
RANGE_SCALE = 0.02  # the doubt of each sensor's, as from a lens or the size of a print
AGREEING = 0.6  # of a constellation's landmarks must have a counterpart


class Survey(NamedTuple):
    """Some landmarks of a graph as plain data."""

    landmarks: Array
    points: Array
    names: Array
    kinds: Array
    spreads: Array
    """The variance along one axis of a usual sighting."""


def survey(graph: Graph, landmarks: Array) -> Survey:
    """Return some landmarks."""
    spreads = np.zeros(len(graph.points))
    for leg, sights in graph.sights():
        own = sights.points(leg.poses)[1][sights.used]
        spreads += np.bincount(sights.matches[sights.used], own, len(spreads))
    spreads = spreads / np.maximum(graph.sightings(), 1) + 1e-6
    columns = graph.points, graph.names, graph.kinds, spreads
    return Survey(landmarks, *(column[landmarks] for column in columns))


def fit(source: Survey, target: Survey) -> Fit | None:
    """Return the one way in which two maps overlap, with the graphs' numbers for the pairs."""
    found = _by_ids(source, target) or _by_shape(source, target)
    if found is None:
        return None
    pairs = source.landmarks[found.sources], target.landmarks[found.targets]
    return Fit(found.target_from_source, *pairs)


def absorb(graph: Graph, other: Graph, overlap: Fit) -> None:
    """Carry another graph into the frame of the first, and make one of each pair."""
    motion = overlap.target_from_source
    numbers = graph.add(transform(motion, other.points), other.names, other.kinds)
    for leg in other.legs:
        leg.poses = paths.compose(np.array(motion), leg.poses)
        if leg.steps:  # Only the first recording's start defines the frame.
            leg.others = [factor for factor in leg.others if not isinstance(factor, GivenPoses)]
        for sights in leg.sights:
            sights.match(np.append(numbers, UNMATCHED)[sights.matches])
    graph.legs += other.legs
    for _, sights in graph.sights():  # In one map, the sensors' scales can be compared.
        sights.calibration.release("range_scale", RANGE_SCALE)
    graph.restless = np.union1d(graph.restless, other.restless)
    targets = np.arange(len(graph.points))
    targets[numbers[overlap.sources]] = overlap.targets
    graph.redirect(targets)


def in_place(count: int) -> Fit:
    """Return the overlap of two graphs in one frame, whose first landmarks are the same."""
    return Fit(Pose(), np.arange(count), np.arange(count))


def _by_ids(source: Survey, target: Survey) -> Fit | None:
    names, ours, theirs = np.intersect1d(source.names, target.names, return_indices=True)
    ours, theirs = ours[names != UNKNOWN], theirs[names != UNKNOWN]
    if len(ours) < 2:
        return None
    points, spreads = source.points[ours], source.spreads[ours] + target.spreads[theirs]
    bent = (0.01 * np.abs(points - points.mean())) ** 2  # A large map bends.
    found = constellation.fit_known(points, target.points[theirs], LOOSENESS[-1] * spreads + bent)
    return found and Fit(found.target_from_source, ours[found.sources], theirs[found.targets])


def _by_shape(source: Survey, target: Survey) -> Fit | None:
    if min(len(source.points), len(target.points)) < 3:
        return None
    sky, best = Sky(target.points, target.kinds), None
    area = (np.ptp(target.points.real) + 1) * (np.ptp(target.points.imag) + 1)
    needed = ODDS + math.log(math.tau * area)
    centres = source.points[:: math.ceil(len(source.points) / MOST_CONSTELLATIONS)]
    nearest = np.argsort(np.abs(centres[:, None] - source.points), axis=1)
    for some in np.unique(np.sort(nearest[:, : constellation.MOST_POINTS]), axis=0):
        allowed = compatible(source.names[some, None], target.names)
        points, kinds, spreads = source.points[some], source.kinds[some], source.spreads[some]
        fits = [fit for k in LOOSENESS for fit in sky.find(points, kinds, k * spreads, allowed)]
        found = constellation.outstanding(fits)
        if found and found.log_odds > needed and len(found.sources) >= AGREEING * len(some):
            best, needed = found._replace(sources=some[found.sources]), found.log_odds
    return best
