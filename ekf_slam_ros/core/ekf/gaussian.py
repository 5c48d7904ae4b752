"""A Gaussian over pairs of numbers that is changed in place.

Only the lower triangle of the covariance is stored, so it is exactly symmetric. The matrix has
spare rows, which are zero: BLAS then always gets one whole array, and never copies it.
"""

from __future__ import annotations

import copy

import numpy as np

from ekf_slam_ros.core.ekf.routines import blas
from ekf_slam_ros.core.geometry import Array

SPARE = 4  # pairs, at least, that growth leaves free
_ROWS = np.arange(2 * 32768).reshape(-1, 2)  # Looking rows up is quicker than computing them.


def rows_of(pairs: Array) -> Array:
    """Return the two rows of each pair, in turn."""
    return _ROWS.take(pairs, axis=0).ravel()


class Gaussian:
    """The first ``head`` rows are the robot's. Further pairs are handed out and taken back."""

    def __init__(self, head: int) -> None:
        pairs = (head + 1) // 2
        self.mean = np.zeros(2 * pairs)
        self.is_position = np.zeros(pairs, complex)
        """One for each pair that is a point of the plane, and zero for the others."""
        self.is_position[0] = 1
        self._lower = np.zeros((2 * pairs, 2 * pairs), order="F")
        self._free: list[int] = []
        self._head = head
        index = np.arange(head)
        self._head_lower = head * np.maximum.outer(index, index) + np.minimum.outer(index, index)
        self._head_mask = np.tri(head)

    @property
    def pairs_in_use(self) -> int:
        """The number of pairs, spare ones aside."""
        return len(self.is_position) - len(self._free)

    def copy(self) -> Gaussian:
        """Return an independent copy."""
        return copy.deepcopy(self)

    def allocate(self, count: int, positions: bool) -> Array:
        """Return new pairs, whose mean and covariance are zero."""
        if len(self._free) < count:
            self._grow(self.pairs_in_use + count)
        pairs = np.array([self._free.pop() for _ in range(count)], int)
        self.is_position[pairs] = positions
        return pairs

    def release(self, pairs: Array) -> None:
        """Marginalise pairs out."""
        rows = rows_of(pairs)
        self._lower[rows] = self._lower[:, rows] = self.mean[rows] = self.is_position[pairs] = 0
        self._free += pairs.tolist()

    def head(self) -> Array:
        """Return the robot's block."""
        return self._lower[: self._head, : self._head].take(self._head_lower)

    def blocks(self, rows: Array) -> Array:
        """Return the covariance of some rows, or a stack of them for a stack of rows."""
        down, across = rows[..., :, None], rows[..., None, :]
        return self._lower[np.maximum(down, across), np.minimum(down, across)]

    def column(self, row: int) -> Array:
        """Return the covariance of everything with one row."""
        column = self._lower[:, row].copy()
        column[:row] = self._lower[row, :row]
        return column

    def columns(self, rows: Array) -> Array:
        """Return the covariance of everything with some distinct rows."""
        lower = self._lower
        columns, across = lower.T.take(rows, axis=0), lower[rows]
        across[_ROWS.ravel()[: len(rows)], rows] = 0.0  # The diagonal is in both.
        columns += across
        return columns.T

    def product(self, rows: Array, matrix: Array) -> Array:
        """Return `columns` times a matrix."""
        if 2 * matrix.shape[1] >= len(rows):
            return matrix.T.dot(self.columns(rows).T).T
        spread = np.zeros((len(self.mean), matrix.shape[1]), order="F")
        spread[rows] = matrix
        return blas.dsymm(1.0, self._lower, spread, lower=1)

    def set_columns(self, rows: Array, columns: Array) -> None:
        """Replace the covariance of everything with some rows."""
        lower = self._lower
        for row, column in zip(rows.tolist(), columns.T, strict=True):
            lower[row:, row], lower[row, :row] = column[row:], column[:row]

    def set_blocks(self, pairs: Array, blocks: Array) -> None:
        """Give new pairs their own 2x2 covariances."""
        x, y = 2 * pairs, 2 * pairs + 1
        self._lower[x, x], self._lower[y, y] = blocks[:, 0, 0], blocks[:, 1, 1]
        self._lower[y, x] = blocks[:, 1, 0]

    def below_head(self) -> Array:
        """Return the covariance of all other rows with the robot's. It is a view."""
        return self._lower[self._head :, : self._head]

    def set_head(self, block: Array, below: Array) -> None:
        """Replace the robot's columns."""
        head, lower = self._head, self._lower
        lower[head:, :head] = below
        np.multiply(block, self._head_mask, out=lower[:head, :head])

    def add_square(self, factor: Array, sign: float) -> None:
        """P ← P ± W Wᵀ, in one pass."""
        blas.dsyrk(sign, factor, 1.0, self._lower, 0, 1, 1)

    def shear(self, shift: Array, row: int) -> None:
        """P ← (I + u eᵀ) P (I + u eᵀ)ᵀ, where u is the shift and e picks the row."""
        column = self.column(row)
        blas.daxpy(shift, column, len(shift), column.item(row) / 2)
        blas.dsyr2(1.0, shift, column, 1, a=self._lower, overwrite_a=1)

    def _grow(self, needed: int) -> None:
        old, pairs = len(self.is_position), needed + max(SPARE, needed // 8)
        lower = np.zeros((2 * pairs, 2 * pairs), order="F")
        lower[: 2 * old, : 2 * old] = self._lower
        self._lower = lower
        self.mean = np.concatenate([self.mean, np.zeros(2 * (pairs - old))])
        self.is_position = np.concatenate([self.is_position, np.zeros(pairs - old)])
        self._free[:0] = range(pairs - 1, old - 1, -1)
