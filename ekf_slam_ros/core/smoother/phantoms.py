"""Landmarks that do not belong on the map: phantoms, those that have gone, and stray ids."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ekf_slam_ros.core.geometry import Array, as_rows
from ekf_slam_ros.core.mapping.constellation import UNKNOWN
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.smoother import paths
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.sights import Sights

RINGS, SECTORS = 8, 24  # into which a sensor's surroundings are divided
RARE = 0.1  # of the sightings that others get in the same places
SPELL = 10.0  # s, in which a landmark counts as seen or as missed
BLANK = 20.0  # sightings that must have been due, before missing them all means anything
SETTLED = 0.6  # of an id's detections are in its two main places, unless it keeps moving


class Turnout(NamedTuple):
    """For each landmark. Times run on from one leg to the next."""

    due: Array
    """The sightings that a usual landmark would have had in its place."""
    missed: Array
    """The seconds for which it was due after its last sighting."""
    first: Array
    last: Array


def presence(graph: Graph) -> Turnout:
    """Compare each landmark's sightings with how often its sensors see what is there."""
    count, starts = len(graph.points), _starts(graph)
    due, missed = np.zeros((2, count))
    first, last = np.full(count, np.inf), np.full(count, -np.inf)
    for leg, sights in graph.sights():
        t = sights.detections.scan_times[sights.detections.scans[sights.used]] + starts[leg]
        np.minimum.at(first, sights.matches[sights.used], t)
        np.maximum.at(last, sights.matches[sights.used], t)
    for leg, sights in graph.sights():
        if len(sights.used):
            scans, landmarks, chances = _chances(graph, leg, sights)
            t = sights.detections.scan_times
            period = np.median(np.diff(t)) if len(t) > 1 else 0.0
            due += np.bincount(landmarks, chances, count)
            after = t[scans] + starts[leg] > last[landmarks]
            missed += np.bincount(landmarks, period * chances * after, count)
    return Turnout(due, missed, first, last)


def rates(graph: Graph) -> Array:
    """Return how readily each landmark is seen, up to 1 for a usual one or one with an id."""
    shares = (graph.sightings() + 1) / (presence(graph).due + 1)
    return np.where(graph.names == UNKNOWN, np.minimum(shares, 1.0), 1.0)


def are_phantoms(graph: Graph, parameters: Parameters) -> Array:
    """Tell which landmarks are seen too seldom to be there."""
    sightings = graph.sightings()
    rare = (graph.names == UNKNOWN) & (sightings < RARE * presence(graph).due)
    return rare | (sightings < parameters.landmarks.confirm_after)


def are_fleeting(graph: Graph) -> Array:
    """Tell which landmarks are seen well at some times, and at most others not at all.

    That is how a double behaves. A landmark that is merely hard to see is missed at all times.
    """
    count, (seen, due, blank) = len(graph.points), np.zeros((3, len(graph.points)))
    for leg, sights in graph.sights():
        if len(sights.used):
            scans, landmarks, chances = _chances(graph, leg, sights)
            t, matches = sights.detections.scan_times, sights.matches[sights.used]
            spells = ((t - t[0]) // SPELL).astype(int) * count
            met = np.isin(
                spells[scans] + landmarks, spells[sights.detections.scans[sights.used]] + matches
            )
            seen += np.bincount(matches, minlength=count)
            due += np.bincount(landmarks, chances * met, count)
            blank += np.bincount(landmarks, chances * ~met, count)
    return (graph.names == UNKNOWN) & (seen > due / 2) & (blank > np.maximum(due, BLANK))


def restless_names(graph: Graph) -> Array:
    """Return the ids that are seen all over the place."""
    names = np.concatenate([np.zeros(0, int), *(s.detections.names for _, s in graph.sights())])
    totals, sightings = np.bincount(names[names != UNKNOWN]), graph.sightings()
    restless = []
    for name in np.unique(graph.names[graph.given_count :]):
        own = np.sort(sightings[graph.names == name])
        if name != UNKNOWN and len(own) > 2 and own[-2:].sum() < SETTLED * totals[name]:
            restless.append(name)
    return np.array(restless, int)


def standing(graph: Graph, parameters: Parameters) -> Array:
    """Return the landmarks that are there at the end, with one place for each id.

    One that has gone, or has been moved, still served the path while it stood.
    """
    (_, missed, first, last), sightings = presence(graph), graph.sightings()
    patience = parameters.landmarks.forget_after or np.inf
    kept = (graph.names == UNKNOWN) & (missed < patience)
    for name in np.unique(graph.names[graph.names != UNKNOWN]):
        places = np.flatnonzero(graph.names == name)
        while len(places):
            main = places[sightings[places].argmax()]
            places = places[(first[places] > last[main]) & (sightings[places] > 0)]
        kept[main] = True
    return np.flatnonzero(kept)


def _starts(graph: Graph) -> dict[Leg, float]:
    ends = np.cumsum([np.ptp(leg.times) + 60 for leg in graph.legs])
    return {leg: end - leg.times[-1] for leg, end in zip(graph.legs, ends, strict=True)}


def _chances(graph: Graph, leg: Leg, sights: Sights) -> tuple[Array, Array, Array]:
    """Return pairs of a scan and a landmark within reach, and the chance of a sighting in each."""
    detections, matches = sights.detections, sights.matches[sights.used]
    eyes = paths.compose(leg.at(detections.scan_times + sights.offset), detections.mounts[0])
    places, seen_in = paths.positions(eyes), detections.scans[sights.used]
    reach = np.abs(graph.points[matches] - places[seen_in]).max() + 1e-6
    pairs = cKDTree(as_rows(places)).sparse_distance_matrix(
        cKDTree(as_rows(graph.points)), reach, output_type="ndarray"
    )
    scans, landmarks = pairs["i"], pairs["j"]

    def cells(scans: Array, landmarks: Array) -> Array:
        offsets = (graph.points[landmarks] - places[scans]) * np.exp(-1j * eyes[scans, 2])
        rings = np.minimum(np.abs(offsets) / reach * RINGS, RINGS - 1).astype(int)
        return (
            rings * SECTORS + (np.angle(offsets) / (2 * np.pi) % 1 * SECTORS).astype(int) % SECTORS
        )

    offered = cells(scans, landmarks)
    hits = np.bincount(cells(seen_in, matches), minlength=RINGS * SECTORS)
    return scans, landmarks, (hits / (np.bincount(offered, minlength=len(hits)) + 1))[offered]
