"""Driving through the finished map again, with many guesses at once of what each detection is.

A sensor that sees one or two landmarks at a time can take a landmark for its neighbour. The path
then gives way, so that the wrong match fits well, and only what comes later shows the mistake. So
each guess has a small filter of the pose, and the likeliest survive (Reid's multiple hypotheses).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ekf_slam_ros.core.geometry import Array, as_rows
from ekf_slam_ros.core.mapping.constellation import UNKNOWN, compatible
from ekf_slam_ros.core.smoother import paths
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.sights import OWN, UNMATCHED, Sights

GUESSES, NEIGHBOURS = 30, 8
MEMORY = 6  # detections; of guesses that agree on so many, only the likeliest is kept
HOPELESS = 30.0  # log-odds behind the best
WIDER, WIDER_STEPS = 4.0, 2.0  # on the variances, since the map is taken as exact
TELLING = 3  # detections in a scan, whose shape then tells which landmarks they are of
VOUCHING = 50  # poses in a row
TAILS = 6.0  # degrees of freedom of a detection's error
STRAY = 9.0  # log-odds against a detection that is of no landmark, beside one that fits exactly


class Beam(NamedTuple):
    """A row for each guess."""

    poses: Array
    covariances: Array
    scores: Array
    recent: Array
    """The landmarks of the last detections, the newest first."""


def is_of_use(leg: Leg) -> bool:
    """Tell whether a leg's matches can be wrong and still fit: no ids, and few in a scan."""
    scans = sum(len(np.unique(sights.detections.scans)) for sights in leg.sights)
    names = np.concatenate([[], *(sights.detections.names for sights in leg.sights)])
    whole = all(sights.model.size > 1 for sights in leg.sights)
    return bool(leg.steps and whole and (names == UNKNOWN).any() and len(names) < TELLING * scans)


def retrace(graph: Graph, leg: Leg, rates: Array) -> None:
    """Match a leg's detections afresh. ``rates`` is how readily each landmark is seen, up to 1.

    Either end of a drive may hang on the map in a wrong place. So the search starts from the pose
    for which most landmarks vouch, and goes from there both forward and back in time.
    """
    assert leg.steps is not None
    readers = [Reader(graph, leg, sights, rates) for sights in leg.sights]
    (twists, noises), slips = leg.steps.believed(), leg.steps.slips(leg.poses)
    twists, noises = twists + slips, noises + slips[:, :, None] * slips[:, None] / 4
    votes = np.zeros(len(leg.poses))
    for sights in leg.sights:
        np.add.at(votes, sights.stations[sights.used], rates[sights.matches[sights.used]])
    start = int(np.convolve(votes, np.ones(min(VOUCHING, len(votes))), "same").argmax())
    waiting = sorted(
        (station, owner, k)
        for owner, sights in enumerate(leg.sights)
        for k, station in enumerate(sights.stations.tolist())
    )
    later = [(at - start, readers[owner], k) for at, owner, k in waiting if at >= start]
    earlier = [(start - at, readers[owner], k) for at, owner, k in waiting[::-1] if at < start]
    _search(leg.poses[start], twists[start:], noises[start:], later)
    _search(leg.poses[start], -twists[:start][::-1], noises[:start][::-1], earlier)
    for sights, reader in zip(leg.sights, readers, strict=True):
        sights.match(reader.matches)


def _search(
    pose: Array, twists: Array, noises: Array, stops: list[tuple[int, Reader, int]]
) -> None:
    """Follow some steps. A stop is the number of steps before a detection, and which that is."""
    beam = Beam(pose[None], np.zeros((1, 3, 3)), np.zeros(1), np.full((1, MEMORY), UNMATCHED))
    moves, done, trail, scan, earlier = paths.arcs(twists), 0, [], None, 0
    for steps, reader, k in stops:
        for step in range(done, steps):
            beam = _moved(beam, moves[step], WIDER_STEPS * noises[step])
        earlier = earlier + 1 if scan == (reader, reader.scans[k]) else 0
        done, scan = steps, (reader, reader.scans[k])
        beam, parents = reader.branch(beam, k, earlier)
        trail.append((parents, beam.recent[:, 0].copy()))
    guess = 0
    for (_, reader, k), (parents, landmarks) in zip(stops[::-1], trail[::-1], strict=True):
        reader.matches[k], guess = landmarks[guess], parents[guess]


def _moved(beam: Beam, move: Array, noise: Array) -> Beam:
    poses = paths.compose(beam.poses, move)
    F, G = np.tile(np.eye(3), (2, len(poses), 1, 1))
    F[:, 0, 2], F[:, 1, 2] = beam.poses[:, 1] - poses[:, 1], poses[:, 0] - beam.poses[:, 0]
    G[:, :2, :2] = as_rows(np.exp(-1j * (poses[:, 2:] - move[2] / 2)) * (1, 1j))
    covariances = F @ beam.covariances @ F.swapaxes(1, 2) + G @ noise @ G.swapaxes(1, 2)
    return Beam(poses, covariances, *beam[2:])


class Reader:
    """Sets one sensor's detections against the map."""

    def __init__(self, graph: Graph, leg: Leg, sights: Sights, rates: Array) -> None:
        self._graph, self._sights, self._log_rates = graph, sights, np.log(rates)
        self._tree = cKDTree(as_rows(graph.points))
        _, _, self._origins, self._axes = sights.place(np.zeros_like(leg.poses))
        self._points = sights.points(np.zeros_like(leg.poses))[0]
        self.scans, self.matches = sights.detections.scans, sights.matches.copy()

    def branch(self, beam: Beam, k: int, earlier: int) -> tuple[Beam, Array]:
        """Return the likeliest guesses after one more detection, and the guess that each follows.

        The ``earlier`` detections before it were of the same scan, and so of other landmarks.
        """
        graph, sights, count = self._graph, self._sights, len(beam.scores)
        here, turns = paths.positions(beam.poses), np.exp(1j * beam.poses[:, 2])
        width = min(NEIGHBOURS, len(graph.points))
        landmarks = self._tree.query(as_rows(here + turns * self._points[k]), width)[1].ravel()
        parents = np.arange(count).repeat(width)

        levers, turns = graph.points[landmarks] - here[parents], turns[parents]
        offsets = (levers / turns - self._origins[k]) / self._axes[k]
        predicted = sights.model.predict(offsets, sights.calibration.values[OWN])
        stds = np.sqrt(WIDER) * sights.stds[k]
        residuals = sights.model.residuals(sights.detections.values[k], predicted.values) / stds
        gradients = predicted.gradients / (turns * self._axes[k]).conj()[:, None] / stds
        by_yaw = (gradients * levers.conj()[:, None]).imag
        H = -np.stack([gradients.real, gradients.imag, by_yaw], axis=2)
        HP = H @ beam.covariances[parents]
        S = HP @ H.swapaxes(1, 2) + np.eye(len(stds))
        weights = np.linalg.inv(S)
        pulls = (weights @ residuals[..., None])[..., 0]
        tail = (TAILS + len(stds)) * np.log1p((pulls * residuals).sum(axis=1) / TAILS)
        gains = self._log_rates[landmarks] - (tail + np.log(np.linalg.det(S))) / 2
        gains[~self._may_be(k, landmarks, beam.recent[parents, :earlier])] = -np.inf

        poses = np.vstack([beam.poses[parents] + (pulls[:, None] @ HP)[:, 0], beam.poses])
        shrunk = beam.covariances[parents] - HP.swapaxes(1, 2) @ weights @ HP
        scores = np.append(beam.scores[parents] + gains, beam.scores - STRAY)
        parents = np.append(parents, np.arange(count))
        landmarks = np.append(landmarks, np.full(count, UNMATCHED))
        recent = np.column_stack([landmarks, beam.recent[parents, :-1]])
        kept = _likeliest(scores, recent)
        covariances = np.concatenate([shrunk, beam.covariances])[kept]
        covariances = (covariances + covariances.swapaxes(1, 2)) / 2
        return Beam(poses[kept], covariances, scores[kept], recent[kept]), parents[kept]

    def _may_be(self, k: int, landmarks: Array, taken: Array) -> Array:
        detections, graph = self._sights.detections, self._graph
        alike = compatible(detections.kinds[k], graph.kinds[landmarks])
        if detections.names[k] != UNKNOWN:
            alike &= graph.names[landmarks] == detections.names[k]
        return alike & (taken != landmarks[:, None]).all(axis=1)


def _likeliest(scores: Array, recent: Array) -> Array:
    order = np.argsort(-scores, kind="stable")
    order = order[scores[order] > scores[order[0]] - HOPELESS]
    hashes = recent[order] @ 1021 ** np.arange(MEMORY)
    return order[np.sort(np.unique(hashes, return_index=True)[1])[:GUESSES]]
