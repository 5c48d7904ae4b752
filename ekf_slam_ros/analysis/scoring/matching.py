"""Pairing an estimated map with a true one by geometry alone. Points are complex numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ekf_slam_ros.core.geometry import Array, Pose, fit_rigid, transform

Pairs = dict[int, int]
"""The index of the true point for each estimated one."""

NARROWEST_GATE = 0.5  # m
REFITS = 10
ANCHORS = 6
"""Estimated points whose neighbourhoods are looked for in the true map."""
NEIGHBOURS = 6


def match_by_geometry(
    source: Array, target: Array, free: Sequence[int], known: Pairs, guess: Pose | None
) -> Pairs:
    """Add to the ``known`` pairs those of the ``free`` source points, one to one.

    A pair lies within half the true map's usual spacing once the maps are aligned. The alignment
    starts from the known pairs or the guess, and is searched for if that leaves much unmatched.
    """
    matcher = _Matcher(source, target, free, known)
    if len(known) >= 2:
        return matcher.refine(matcher.fit(known))
    best = matcher.refine(guess or Pose())
    possible = min(len(source), len(target))
    if possible < 2 or (guess is not None and len(best) >= 0.8 * possible):
        return best
    found = [matcher.refine(start) for start in matcher.likely_alignments()]
    return min([best, *found], key=matcher.cost)


class _Matcher:
    def __init__(self, source: Array, target: Array, free: Sequence[int], known: Pairs) -> None:
        from scipy.spatial import KDTree

        self.source, self.target, self.free, self.known = source, target, list(free), known
        self.tree = KDTree(np.column_stack([target.real, target.imag]))
        spacing = np.median(self.nearest(target, 2)[0][:, 1]) if len(target) > 1 else 0.0
        self.gate = max(NARROWEST_GATE, float(spacing) / 2)

    def nearest(self, points: Array, count: int) -> tuple[Array, Array]:
        """Return the distances and indices of each point's nearest true points."""
        ranks = list(range(1, min(count, len(self.target)) + 1))
        return self.tree.query(np.stack([points.real, points.imag], axis=-1), ranks)

    def fit(self, pairs: Pairs) -> Pose:
        return fit_rigid(self.source[list(pairs)], self.target[list(pairs.values())])

    def cost(self, pairs: Pairs) -> float:
        """Return the squared distances in gates, with a whole gate for each unpaired point."""
        if not pairs:
            return float(len(self.source))
        moved = transform(self.fit(pairs), self.source[list(pairs)])
        gates = np.abs(moved - self.target[list(pairs.values())]) / self.gate
        return round(float(gates @ gates), 6) + len(self.source) - len(pairs)

    def pair(self, target_from_source: Pose) -> Pairs:
        """Pair points within the gate, the closest first."""
        distances, others = self.nearest(transform(target_from_source, self.source[self.free]), 3)
        rows, ranks = np.nonzero(distances <= self.gate)
        pairs, taken = dict(self.known), set(self.known.values())
        for k in np.argsort(distances[rows, ranks], kind="stable"):
            i, j = self.free[rows[k]], int(others[rows[k], ranks[k]])
            if i not in pairs and j not in taken:
                pairs[i] = j
                taken.add(j)
        return pairs

    def refine(self, start: Pose) -> Pairs:
        """Pair and align in turn until nothing changes."""
        pairs = self.pair(start)
        for _ in range(REFITS):
            better = self.pair(self.fit(pairs)) if len(pairs) >= 2 else pairs
            if better == pairs:
                break
            pairs = better
        return pairs

    def likely_alignments(self) -> Iterator[Pose]:
        """Lay a few short edges of the estimate on every true edge; yield each one's best fit."""
        source, target = self.source, self.target
        ends = self.nearest(target, NEIGHBOURS + 1)[1][:, 1:]
        starts = np.repeat(target, ends.shape[1])
        edges = target[ends.ravel()] - starts
        sample = source[:: -(-len(source) // 30)]
        for anchor in source[:: -(-len(source) // ANCHORS)]:
            for end in source[np.argsort(np.abs(source - anchor))[1:4]]:
                misfit = np.abs(np.abs(edges) - abs(end - anchor))
                alike = np.argsort(misfit)[:1000]
                turns = np.exp(1j * (np.angle(edges[alike]) - np.angle(end - anchor)))
                shifts = starts[alike] - turns * anchor
                distances = self.nearest(turns[:, None] * sample + shifts[:, None], 1)[0]
                k = np.argmin((np.minimum(distances, self.gate) ** 2).sum(axis=(1, 2)))
                yield Pose(shifts[k].real, shifts[k].imag, float(np.angle(turns[k])))
