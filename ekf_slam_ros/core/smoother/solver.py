"""Robust least squares by Gauss-Newton, with reweighting and a line search."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.smoother.elimination import Elimination
from ekf_slam_ros.core.smoother.factors import Factor, Rows
from ekf_slam_ros.core.smoother.graph import Graph

WIDTH = 3.0  # σ at which a loss leaves the parabola
TETHER = 1e-8  # 1/m²; it holds what nothing else does, and moves no minimum
SHORTEST = 1e-3  # of a step
STUCK = 1.0  # χ²; where no step helps, the search has failed if more than this was promised

Loss = Callable[[Array], tuple[Array, Array]]
"""From squared residuals to their costs, and the slopes of those, which are the weights."""


def squared(squares: Array) -> tuple[Array, Array]:
    """Every measurement is believed."""
    return squares, np.ones_like(squares)


def huber(squares: Array) -> tuple[Array, Array]:
    """A wrong measurement pulls with a bounded force. It is convex, and so suits a poor start."""
    root = np.sqrt(1 + squares / WIDTH**2)
    return 2 * WIDTH**2 * (root - 1), 1 / root


def cauchy(squares: Array) -> tuple[Array, Array]:
    """The more wrong a measurement is, the less it pulls."""
    return WIDTH**2 * np.log1p(squares / WIDTH**2), 1 / (1 + squares / WIDTH**2)


class Term(NamedTuple):
    """One factor's part of a `Linear` system."""

    factor: Factor
    rows: slice
    residuals: Array
    worth: Array | float
    scales: Array
    """The square root of each residual's weight."""


class Linear(NamedTuple):
    """The problem near one value of the unknowns. The calibration's priors are the last rows."""

    jacobian: Any
    residuals: Array
    terms: list[Term]
    normal: Elimination
    """JᵀJ, whose inverse is the covariance."""

    def fit(self, errors: Array) -> Array:
        """Return how the unknowns would follow some columns of weighted errors."""
        return self.normal.solve(self.jacobian.T @ errors)


class Solved(NamedTuple):
    """How a search ended."""

    linear: Linear
    cost: float
    converged: bool


def solve(graph: Graph, loss: Loss = cauchy, steps: int = 30, tolerance: float = 0.01) -> Solved:
    """Lower the cost until a step promises less than ``tolerance``. It never rises."""
    now = cost(graph, loss)
    while True:
        linear, start, share = linearise(graph, loss), graph.vector(), 1.0
        step = -linear.fit(linear.residuals[:, None])[:, 0]
        promised = -float(linear.residuals @ (linear.jacobian @ step))
        if promised < tolerance or not steps:
            return Solved(linear, now, promised < tolerance)
        graph.assign(start + step)
        while not (trial := cost(graph, loss)) < now:
            share /= 3
            graph.assign(start + share * step * (share > SHORTEST))
            if share <= SHORTEST:
                return Solved(linear, now, promised < STUCK)
        now, steps = trial, steps - 1


def cost(graph: Graph, loss: Loss = cauchy) -> float:
    """Return twice the negative log likelihood, but for a constant."""
    total = float((_priors(graph)[0] ** 2).sum())
    for leg, factor in graph.factors():
        rows = factor.rows(leg.poses, graph.points, derivatives=False)
        total += (rows.worth * (loss if factor.robust else squared)(rows.residuals**2)[0]).sum()
    return total


def linearise(graph: Graph, loss: Loss = cauchy) -> Linear:
    """Return the weighted system at the present unknowns."""
    sizes = [leg.poses.size for leg in graph.legs]
    firsts = dict(zip(graph.legs, np.cumsum(sizes) - sizes, strict=True))
    column, row = sum(sizes) + 2 * len(graph.points), 0
    terms, blocks = [], []
    for leg, factor in graph.factors():
        rows, free = factor.rows(leg.poses, graph.points), factor.calibration.free
        weights = rows.worth * (loss if factor.robust else squared)(rows.residuals**2)[1]
        span = slice(row, row + weights.size)
        terms.append(Term(factor, span, rows.residuals, rows.worth, np.sqrt(weights)))
        slopes, columns = _entries(graph, rows, firsts[leg], free, column)
        blocks.append((slopes * terms[-1].scales[..., None], columns))
        column, row = column + free.sum(), row + weights.size
    gaps, stiffness = _priors(graph)
    blocks.append((stiffness[:, None, None], np.arange(column - len(gaps), column)[:, None]))

    values = np.concatenate([slopes.ravel() for slopes, _ in blocks])
    index = np.concatenate([at.repeat(slopes.shape[1], axis=0).ravel() for slopes, at in blocks])
    widths = [np.full(len(slopes) * slopes.shape[1], slopes.shape[2]) for slopes, _ in blocks]
    ends = np.concatenate([[0], *widths]).cumsum()
    jacobian = sparse.csr_matrix((values, index, ends), shape=(len(ends) - 1, column))
    jacobian.eliminate_zeros()
    residuals = np.concatenate([*((t.residuals * t.scales).ravel() for t in terms), gaps])
    matrix = jacobian.T.tocsr() @ jacobian
    return Linear(jacobian, residuals, terms, _factored(matrix, graph.pose_count))


def _entries(graph: Graph, rows: Rows, pose: int, free: Array, own: int) -> tuple[Array, Array]:
    """Return (n, d, k) derivatives and (n, k) columns, given the leg's and the factor's first."""
    count, slopes, columns = len(rows.residuals), [], []
    if rows.stations is not None and rows.by_poses is not None:
        slopes.append(rows.by_poses)
        columns.append(pose + 3 * rows.stations.repeat(3, 1) + np.arange(slopes[0].shape[2]) % 3)
    if rows.landmarks is not None and rows.by_landmark is not None:
        slopes.append(rows.by_landmark)
        columns.append(graph.columns(rows.landmarks))
    if rows.by_calibration is not None:
        slopes.append(rows.by_calibration[..., free])
        columns.append(np.broadcast_to(own + np.arange(free.sum()), (count, free.sum())))
    return np.concatenate(slopes, axis=2), np.concatenate(columns, axis=1, dtype=np.int32)


def _priors(graph: Graph) -> tuple[Array, Array]:
    """Return how many σ the free calibration is from what was given, and 1/σ."""
    each = [factor.calibration for _, factor in graph.factors()]
    stds = np.concatenate([c.stds[c.free] for c in each])
    return np.concatenate([(c.values - c.given)[c.free] for c in each]) / stds, 1 / stds


def _factored(matrix: Any, poses: int) -> Elimination:
    """Factor a matrix, with more damping if rounding has left it short of positive."""
    for damping in (0.0, 1e-12, 1e-8):
        try:
            return Elimination(matrix + sparse.diags(TETHER + damping * matrix.diagonal()), poses)
        except np.linalg.LinAlgError:
            continue
    return Elimination(matrix + sparse.diags(1 + matrix.diagonal()), poses)
