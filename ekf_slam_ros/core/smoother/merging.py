"""Landmarks that were mapped twice, whether side by side or a whole loop's drift apart.

The map is one Gaussian. To say that two landmarks are one is to observe that their gap is zero,
which draws other pairs together. So a guess is grown pair by pair, and weighed as a whole against
the chance that unrelated landmarks lie as close.
"""

from __future__ import annotations

import copy
import math

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ekf_slam_ros.core.geometry import Array, as_rows
from ekf_slam_ros.core.mapping.constellation import UNKNOWN, compatible
from ekf_slam_ros.core.smoother.graph import Graph
from ekf_slam_ros.core.smoother.solver import Linear

NEIGHBOURS = 24  # that are tried for each landmark
MOST_LANDMARKS = 600  # in one round
DRAWS, ROUGH_GATE = 24, 40.0
"""Maps that are drawn to sift the pairs, and the χ² that lets one through."""
UNKNOWN_SHARE = 0.25  # of one sighting's variance, which no number of them averages away
TOGETHER = 0.05  # of its sightings; one that is seen so often beside another is not that one
SEEDS, LONGEST = 6, 8  # guesses that are grown at a time, and the pairs in each
ODDS, MARGIN = 2.0, 2.0  # log-odds that a guess needs, and by which it must beat its rivals
SAME_ID = 12.0  # log-odds that an id adds


class Guess:
    """Some pairs taken as one, and what that makes of the gaps of all pairs."""

    def __init__(
        self,
        pairs: Array,
        points: Array,
        covariance: Array,
        floors: Array,
        priors: Array,
        apart: Array,
    ) -> None:
        """``priors`` are each pair's log-odds but for its gap. ``apart`` says who is distinct."""
        self._pairs, self._covariance, self._priors, self._apart = pairs, covariance, priors, apart
        self._gaps = as_rows(points[pairs[:, 0]] - points[pairs[:, 1]])
        blocks, (a, b) = covariance.reshape(len(points), 2, -1, 2), pairs.T
        own = blocks[a, :, a] + blocks[b, :, b] + floors[a] + floors[b]
        self._spreads = own - blocks[a, :, b] - blocks[b, :, a]
        self._learnt = np.zeros((len(covariance), 0))
        """The covariance has shrunk by this times its transpose."""
        self.groups = np.arange(len(points))
        self.open = np.ones(len(pairs), bool)
        self.taken: list[int] = []
        self.log_odds = 0.0

    def odds(self) -> Array:
        """Return the log-odds that each pair would add."""
        squares, determinants = _mahalanobis(self._gaps, self._spreads)
        odds = self._priors - squares / 2 - np.log(math.tau * np.sqrt(determinants))
        return np.where(self.open, odds, -np.inf)

    def taking(self, k: int) -> Guess:
        """Return the guess with one more pair."""
        new, (a, b) = copy.copy(self), self._pairs[k]
        first, second = slice(2 * a, 2 * a + 2), slice(2 * b, 2 * b + 2)
        cross = self._covariance[first] - self._covariance[second]
        cross = cross - (self._learnt[first] - self._learnt[second]) @ self._learnt.T
        whiten = np.linalg.inv(np.linalg.cholesky(self._spreads[k]))
        gain = (whiten @ cross).T
        by_pair = np.subtract(*gain.reshape(-1, 2, 2)[self._pairs.T])
        new._gaps = self._gaps - by_pair @ (whiten @ self._gaps[k])
        new._spreads = self._spreads - by_pair @ by_pair.swapaxes(1, 2)
        new._learnt = np.hstack([self._learnt, gain])
        new.groups = np.where(self.groups == self.groups[a], self.groups[b], self.groups)
        members = new.groups == new.groups[b]
        barred = np.isin(new.groups, new.groups[self._apart[members].any(axis=0)]) | members
        ours, theirs = self._pairs.T
        new.open = self.open & ~(members[ours] & barred[theirs] | members[theirs] & barred[ours])
        new.taken, new.log_odds = [*self.taken, k], self.log_odds + self.odds()[k]
        return new

    def grown(self, seed: int) -> Guess:
        """Return the guess with a pair, and with those that it makes likelier."""
        before, guess = self.odds(), self.taking(seed)
        for _ in range(LONGEST - 1):
            odds = guess.odds()
            odds[odds < np.maximum(before + 0.5, 0.0)] = -np.inf
            if odds.max() < 0:
                break
            guess = guess.taking(int(odds.argmax()))
        return guess

    def excludes(self, k: int) -> bool:
        """Tell whether a pair has become impossible or unlikely."""
        a, b = self._pairs[k]
        return bool(self.groups[a] != self.groups[b] and self.odds()[k] < -ODDS)


def merge_doubles(graph: Graph, linear: Linear) -> int:
    """Merge landmarks that are one, and move everything to suit. Return how many fewer remain."""
    if len(graph.points) < 2:
        return 0
    apart, floors = _seen_together(graph), _floors(graph)
    pairs = _suspects(graph, linear, apart, floors)
    if not len(pairs):
        return 0
    involved, local = np.unique(pairs, return_inverse=True)
    covariance = linear.normal.covariance(graph.columns(involved).ravel())
    distinct = apart[involved][:, involved].toarray() | ~_may_be(graph, involved[:, None], involved)
    guess = Guess(
        local.reshape(-1, 2),
        graph.points[involved],
        covariance,
        floors[involved],
        _priors(graph, pairs),
        distinct,
    )
    if not (taken := _decide(guess)):
        return 0
    _draw_together(graph, linear, pairs[taken], floors)
    targets = np.arange(len(graph.points))
    for a, b in pairs[taken]:
        low, high = sorted(targets[[a, b]])
        targets[targets == high] = low
    graph.redirect(targets)
    return len(taken)


def _decide(guess: Guess) -> list[int]:
    """Take the surest guesses first, since each one sharpens the rest."""
    untried = guess.open.copy()
    while True:
        odds = np.where(untried, guess.odds(), -np.inf)
        seeds = [int(k) for k in np.argsort(-odds)[:SEEDS] if odds[k] > -3 * ODDS]
        if not seeds:
            return guess.taken
        grown = {seed: guess.grown(seed) for seed in seeds}
        seed = max(seeds, key=lambda seed: grown[seed].log_odds)
        best = grown[seed]
        rivals = [
            k for k in seeds if grown[k].log_odds > best.log_odds - MARGIN and best.excludes(k)
        ]
        if best.log_odds < guess.log_odds + ODDS:
            untried[seeds] = False
        elif rivals:
            untried[[seed, *rivals]] = False
        else:
            guess = best


def _suspects(graph: Graph, linear: Linear, apart: sparse.csr_matrix, floors: Array) -> Array:
    """Return the likeliest pairs, going by how much their gaps vary over some drawn maps."""
    count, rows = len(graph.points), as_rows(graph.points)
    nearest = cKDTree(rows).query(rows, min(NEIGHBOURS + 1, count))[1]
    pairs = np.column_stack([np.arange(count).repeat(nearest.shape[1]), nearest.ravel()])
    named = np.flatnonzero(graph.names != UNKNOWN)
    named = named[np.argsort(graph.names[named], kind="stable")]
    pairs = np.unique(np.sort(np.vstack([pairs, np.column_stack([named[:-1], named[1:]])])), axis=0)
    a, b = pairs.T
    pairs = pairs[(a != b) & _may_be(graph, a, b) & ~np.asarray(apart[a, b]).ravel()]
    if not len(pairs):
        return pairs
    errors = np.random.default_rng(0).standard_normal((len(linear.residuals), DRAWS))
    moves = np.subtract(*linear.fit(errors)[graph.columns(pairs.T)])
    spreads = moves @ moves.swapaxes(1, 2) / DRAWS + floors[pairs].sum(axis=1)
    squares, determinants = _mahalanobis(np.subtract(*rows[pairs.T]), spreads)
    order = np.argsort(squares + np.log(determinants))
    pairs = pairs[order[squares[order] < ROUGH_GATE]]
    arrivals = np.sort(np.unique(pairs, return_index=True)[1]) // 2
    return pairs[: arrivals[MOST_LANDMARKS]] if len(arrivals) > MOST_LANDMARKS else pairs


def _may_be(graph: Graph, a: Array, b: Array) -> Array:
    alike = compatible(graph.names[a], graph.names[b]) & compatible(graph.kinds[a], graph.kinds[b])
    return alike & (np.maximum(a, b) >= graph.given_count)


def _seen_together(graph: Graph) -> sparse.csr_matrix:
    """Return which landmarks are known to be two, since one scan holds both."""
    count = len(graph.points)
    shared = sparse.csr_matrix((count, count))
    for _, sights in graph.sights():
        where = sights.detections.scans[sights.used], sights.matches[sights.used]
        shape = len(sights.detections.scan_times), count
        seen = sparse.csr_matrix((np.ones(len(sights.used)), where), shape=shape)
        shared = shared + seen.T @ seen
    shared, sightings = shared.tocoo(), graph.sightings()
    often = shared.data > TOGETHER * np.minimum(sightings[shared.row], sightings[shared.col])
    return sparse.csr_matrix((often, (shared.row, shared.col)), shape=shared.shape)


def _floors(graph: Graph) -> Array:
    """Return the 2x2 error that each landmark may have beyond its covariance."""
    information = np.zeros((len(graph.points), 2, 2))
    for leg, sights in graph.sights():
        slopes = sights.rows(leg.poses, graph.points).by_landmark
        assert slopes is not None
        np.add.at(information, sights.matches[sights.used], slopes.swapaxes(1, 2) @ slopes)
    sightings = graph.sightings()[:, None, None]
    return UNKNOWN_SHARE * sightings * np.linalg.inv(information + 1e-6 * np.eye(2))


def _priors(graph: Graph, pairs: Array) -> Array:
    """Return the log of the area that a landmark has to itself, plus what a shared id says."""
    areas = []
    for leg, sights in graph.sights():
        if len(sights.used):
            placed = sights.place(leg.poses, sights.used)
            offsets = (graph.points[sights.matches[sights.used]] - placed.sensors) / placed.axes
            view = np.ptp(np.angle(offsets)) * np.quantile(np.abs(offsets), 0.95) ** 2 / 2
            busy = len(np.unique(sights.detections.scans[sights.used]))
            areas.append(view * busy / len(sights.used))
    names = graph.names[pairs]
    same = (names[:, 0] == names[:, 1]) & (names[:, 0] != UNKNOWN)
    return math.log(max(np.mean(areas or [1.0]), 0.1)) + SAME_ID * same


def _draw_together(graph: Graph, linear: Linear, pairs: Array, floors: Array) -> None:
    """Move all unknowns as they follow from closing some gaps."""
    first, second = (graph.columns(side).ravel() for side in pairs.T)
    joint = linear.normal.covariance(np.append(first, second))
    half = np.subtract(*np.split(joint, 2))
    spread = np.subtract(*np.split(half, 2, axis=1)) + sparse.block_diag(floors[pairs].sum(axis=1))
    start = graph.vector()
    forces, pulls = np.zeros(len(start)), np.linalg.solve(spread, start[second] - start[first])
    np.add.at(forces, first, pulls)
    np.add.at(forces, second, -pulls)
    graph.assign(start + linear.normal.solve(forces[:, None])[:, 0])


def _mahalanobis(gaps: Array, spreads: Array) -> tuple[Array, Array]:
    """Return the squared lengths of gaps, and the determinants of their 2x2 covariances."""
    (x, y), xx, xy, yy = gaps.T, spreads[:, 0, 0], spreads[:, 0, 1], spreads[:, 1, 1]
    determinants = np.maximum(xx * yy - xy**2, 1e-30)
    return np.abs(yy * x**2 - 2 * xy * x * y + xx * y**2) / determinants, determinants
