"""Which detection is of which landmark, once the path is known."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ekf_slam_ros.core.geometry import Array, as_rows
from ekf_slam_ros.core.mapping.constellation import UNKNOWN, compatible
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.sights import UNMATCHED, Sights

NEIGHBOURS = 4  # landmarks that are tried for a detection without an id
NAMED = 3.0  # on the gate, for a detection whose id says which landmark it is
LOYALTY = 0.5  # χ² by which another landmark must fit better, so that no match sways for ever
STREAK = 3  # A new landmark is seen in at least one of so many scans, for a while.


def rematch(graph: Graph, parameters: Parameters) -> None:
    """Give every detection to the landmark that explains it best, one to each in a scan."""
    gate = parameters.association.new_gate
    for leg, sights in graph.sights():
        detections = sights.detections
        which, landmarks = _candidates(graph, leg, sights)
        misfits = sights.misfits(leg.poses, which, graph.points[landmarks])
        fitting = misfits < np.where(detections.names[which] == UNKNOWN, gate, NAMED * gate)
        misfits -= LOYALTY * (sights.matches[which] == landmarks)
        order = np.flatnonzero(fitting)[np.argsort(misfits[fitting], kind="stable")]
        which, landmarks = which[order], landmarks[order]
        seats = detections.scans[which] * len(graph.points) + landmarks
        matches = np.full(len(detections.t), UNMATCHED)
        while len(which):  # Those who are each other's first choice go first.
            won = np.intersect1d(_firsts(which), _firsts(seats))
            matches[which[won]] = landmarks[won]
            left = (matches[which] == UNMATCHED) & ~np.isin(seats, seats[won])
            which, landmarks, seats = which[left], landmarks[left], seats[left]
        sights.match(matches)


def found_landmarks(graph: Graph, parameters: Parameters) -> None:
    """Start a landmark wherever unmatched detections agree, scan after scan."""
    for leg, sights in graph.sights():
        detections, matches = sights.detections, sights.matches.copy()
        free = np.flatnonzero((matches == UNMATCHED) & ~np.isin(detections.names, graph.restless))
        if not len(free) or sights.model.size == 1:  # One value alone is no place.
            continue
        points, spreads = (column[free] for column in sights.points(leg.poses))
        tree, taken = cKDTree(as_rows(points)), np.zeros(len(free), bool)
        reaches = np.sqrt(parameters.association.match_gate * spreads)
        counts = tree.query_ball_point(as_rows(points), reaches, return_length=True)
        order = np.argsort(spreads, kind="stable")
        for seed in order[counts[order] >= parameters.landmarks.confirm_after].tolist():
            if taken[seed] or len(graph.points) >= parameters.landmarks.limit:
                continue
            near = np.sort(tree.query_ball_point(as_rows(points)[seed], reaches[seed]))
            name, kind = detections.names[free[seed]], detections.kinds[free[seed]]
            alike = detections.names[free[near]] == name
            near = near[alike & ~taken[near] & compatible(detections.kinds[free[near]], kind)]
            near = near[_firsts(detections.scans[free[near]])]
            taken[near] = True
            if _is_steady(detections.scans[free[near]], parameters, name != UNKNOWN):
                centre = np.average(points[near], weights=1 / spreads[near])
                matches[free[near]] = graph.add(np.array([centre]), name, kind)[0]
        sights.match(matches)


def _candidates(graph: Graph, leg: Leg, sights: Sights) -> tuple[Array, Array]:
    """Return pairs of a detection and a landmark: those of its id, or else the nearest."""
    names, kinds = sights.detections.names, sights.detections.kinds
    order = np.argsort(graph.names, kind="stable")
    first, last = (np.searchsorted(graph.names[order], names, side) for side in ("left", "right"))
    counts = (last - first) * (names != UNKNOWN)
    which = np.arange(len(names)).repeat(counts)
    landmarks = order[first[which] + np.arange(len(which)) - (counts.cumsum() - counts)[which]]
    nameless, count = np.flatnonzero(names == UNKNOWN), min(NEIGHBOURS, len(graph.points))
    if not (len(nameless) and count):
        return which, landmarks
    points = sights.points(leg.poses)[0][nameless]
    nearest = cKDTree(as_rows(graph.points)).query(as_rows(points), count)[1].ravel()
    nameless = nameless.repeat(count)
    alike = compatible(kinds[nameless], graph.kinds[nearest])
    return np.append(which, nameless[alike]), np.append(landmarks, nearest[alike])


def _is_steady(scans: Array, parameters: Parameters, named: bool) -> bool:
    """Tell whether a point is seen often enough, and without an id also in quick succession."""
    needed = parameters.landmarks.confirm_after
    if named or len(scans) < needed:
        return len(scans) >= needed
    spans = scans[needed - 1 :] - scans[: len(scans) - needed + 1]
    return bool(spans.min() <= STREAK * (needed - 1))


def _firsts(values: Array) -> Array:
    return np.unique(values, return_index=True)[1]
