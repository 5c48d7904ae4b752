"""Recognise a few points among many by their shape, under an unknown rigid motion.

This closes loops after long drift, and finds a lost robot in its map. A fit is weighed against
the chance that unrelated points, as dense as these, would line up as well.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, Pose, as_rows, fit_rigid, transform

UNKNOWN = -1
GATE = 11.0  # squared standard deviations
STRAYS = 0.2  # the share of points that may have no counterpart
MOST_POINTS = 10  # in a constellation
SEED_PAIRS = 12
MAX_TRIALS = 20000
FINALISTS = 40


class Fit(NamedTuple):
    """A rigid motion, and the indices of the points that it brings together."""

    target_from_source: Pose
    sources: Array
    targets: Array
    log_odds: float = 0.0


def compatible(ours: Array, theirs: Array) -> Array:
    """Tell which kinds can be the same landmark: equal ones, and any with an unknown one."""
    return (ours == theirs) | (ours == UNKNOWN) | (theirs == UNKNOWN)


class Sky:
    """The points among which constellations are sought."""

    def __init__(self, points: Array, kinds: Array) -> None:
        from scipy.spatial import cKDTree  # Slow to import, and most runs never come here.

        self.points, self.kinds = points, kinds
        self.tree = cKDTree(as_rows(points))
        self._span = 0.0
        self._pairs, self._lengths = np.zeros((0, 2), int), np.zeros(0)

    def find(
        self, points: Array, kinds: Array, variances: Array, allowed: Array | None = None
    ) -> list[Fit]:
        """Return the best fits of at least three points. Their odds still lack the motion's prior.

        ``variances`` are along one axis. ``allowed`` says which point can be which target.
        """
        if min(len(points), len(self.points)) < 3:
            return []
        turns, shifts = self._trials(points, variances)
        if not len(turns):
            return []

        def judge(turns: Array, shifts: Array, slack: float) -> tuple[Array, Array]:
            moved = turns[:, None] * points + shifts[:, None]
            bound = math.sqrt(3 * GATE * variances.max())  # Farther ones are slow, and of no use.
            distances, nearest = self.tree.query(as_rows(moved), distance_upper_bound=bound)
            nearest[np.isinf(distances)] = 0
            squares = distances**2 / (slack * variances)
            possible = compatible(kinds, self.kinds[nearest])
            if allowed is not None:
                possible &= allowed[np.arange(len(points)), nearest]
            return np.where(possible, squares, np.inf), nearest

        squares, nearest = judge(turns, shifts, slack=3.0)  # Two points fix a motion only roughly.
        costs = np.minimum(squares, GATE).sum(axis=1)
        order = np.argsort(costs)
        order = order[(squares[order] < GATE).sum(axis=1) >= 3]
        pairings = dict.fromkeys(map(tuple, np.where(squares < GATE, nearest, -1)[order].tolist()))
        fits: dict[tuple[int, ...], Fit] = {}
        for pairing in itertools.islice(pairings, FINALISTS):
            targets = np.array(pairing)
            for _ in range(2):
                sources = _distinct(targets)
                if len(sources) < 3:
                    break
                pose = fit_rigid(
                    points[sources], self.points[targets[sources]], 1 / variances[sources]
                )
                (squares,), (nearest,) = judge(*_as_motion(pose), slack=1.0)
                targets = np.where(squares < GATE, nearest, -1)
            else:
                if len(sources := _distinct(targets)) >= 3:
                    odds = self._log_odds(points, variances, sources, squares, pose)
                    fits[tuple(targets)] = Fit(pose, sources, targets[sources], odds)
        return list(fits.values())

    def _trials(self, points: Array, variances: Array) -> tuple[Array, Array]:
        """Return the motions that lay some pair of points on a pair of targets of that length."""
        first, second = np.triu_indices(len(points), 1)
        lengths = np.abs(points[first] - points[second])
        tolerances = 3 * np.sqrt(variances[first] + variances[second])
        usable = np.flatnonzero(lengths > 2 * tolerances)
        # Pairs of middling length fix the heading well, and are still few among the targets.
        usable = usable[np.argsort(np.abs(lengths[usable] - np.median(lengths)))][:SEED_PAIRS]
        self._list_pairs(float((lengths + tolerances)[usable].max(initial=0.0)))
        turns, shifts, trials = [np.zeros(0, complex)], [np.zeros(0, complex)], 0
        for k in usable:
            low, high = np.searchsorted(
                self._lengths, lengths[k] + tolerances[k] * np.array([-1, 1])
            )
            trials += 2 * (high - low)
            if trials > MAX_TRIALS and len(turns) > 1:
                break
            ends = self.points[np.vstack([self._pairs[low:high], self._pairs[low:high, ::-1]])]
            a, b = points[first[k]], points[second[k]]
            turns.append(np.exp(1j * np.angle((ends[:, 1] - ends[:, 0]) / (b - a))))
            shifts.append(ends.mean(axis=1) - turns[-1] * (a + b) / 2)
        return np.concatenate(turns), np.concatenate(shifts)

    def _list_pairs(self, span: float) -> None:
        if span > self._span:
            self._span = 1.2 * span
            pairs = self.tree.query_pairs(self._span, output_type="ndarray")
            lengths = np.abs(self.points[pairs[:, 0]] - self.points[pairs[:, 1]])
            order = np.argsort(lengths)
            self._pairs, self._lengths = pairs[order], lengths[order]

    def _log_odds(
        self, points: Array, variances: Array, sources: Array, squares: Array, pose: Pose
    ) -> float:
        """Return the evidence for a fit, less what its three free numbers could have bought."""
        neighbours = min(len(self.points), 6)
        distances, _ = self.tree.query(as_rows(transform(pose, points[sources])), neighbours)
        density = (neighbours - 1) / (math.pi * np.mean(distances[:, -1] ** 2) + 1e-12)
        fitting = np.exp(-squares / 2) / (math.tau * variances * density)
        weights = 1 / variances[sources]
        centre = weights @ points[sources] / weights.sum()
        leverage = weights @ np.abs(points[sources] - centre) ** 2
        volume = math.tau**1.5 / (weights.sum() * math.sqrt(leverage + 1))
        return float(np.log(STRAYS + (1 - STRAYS) * fitting).sum() + math.log(volume))


def fit_known(sources: Array, targets: Array, variances: Array) -> Fit | None:
    """Fit points whose counterparts are known, leaving out a minority that disagrees."""
    kept = np.arange(len(sources))
    while len(kept) >= 2 and 2 * len(kept) > len(sources):
        pose = fit_rigid(sources[kept], targets[kept], 1 / variances[kept])
        squares = np.abs(transform(pose, sources[kept]) - targets[kept]) ** 2 / variances[kept]
        if squares.max() < GATE:
            extent = np.abs(sources[kept] - sources[kept].mean()) ** 2 / variances[kept]
            return Fit(pose, kept, kept) if extent.sum() > GATE else None  # A dot has no heading.
        kept = np.delete(kept, squares.argmax())
    return None


def fit_covariance(points: Array, variances: Array, pivot: complex) -> Array:
    """Return the covariance of a fitted frame's x, y and yaw, where its origin is the pivot."""
    levers = 1j * (points - pivot)
    ones, zeros = np.ones(len(points)), np.zeros(len(points))
    jacobian = np.array([[ones, zeros], [zeros, ones], [levers.real, levers.imag]])
    return np.linalg.inv(np.einsum("iak,jak,k->ij", jacobian, jacobian, 1 / variances))


def _as_motion(pose: Pose) -> tuple[Array, Array]:
    return np.exp(1j * np.array([pose.yaw])), np.array([complex(pose.x, pose.y)])


def _distinct(targets: Array) -> Array:
    """Return the points that have a target, one for each target."""
    _, first = np.unique(targets, return_index=True)
    return np.sort(first[targets[first] >= 0])


def outstanding(fits: list[Fit], margin: float = 5.0) -> Fit | None:
    """Return the best fit, if its log-odds beat those of every different one by a margin."""
    if not fits:
        return None
    best = max(fits, key=lambda fit: fit.log_odds)
    rivals = (fit.log_odds for fit in fits if differ(fit, best))
    return best if max(rivals, default=-math.inf) < best.log_odds - margin else None


def differ(first: Fit, second: Fit) -> bool:
    """Tell whether two fits are different motions, rather than one with other strays."""
    pairs = set(zip(first.sources, first.targets, strict=True))
    return len(pairs.intersection(zip(second.sources, second.targets, strict=True))) < 2
