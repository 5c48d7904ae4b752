"""Solving normal equations in which a chain of poses comes first, in time linear in its length.

The chain is cut at every so many poses. Each stretch between two cuts is banded, and touches few
other unknowns: its cuts, the landmarks seen from it, and the calibration. Eliminating the stretches
leaves a far smaller sparse system in those (nested dissection; George, 1973).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ekf_slam_ros.core.geometry import Array

STRETCH = 100  # poses
BAND = 6  # a pose's own three columns, and the next one's
AT_ONCE = 256  # columns of the inverse


class Stretch(NamedTuple):
    """With its part A = LLᵀ of the matrix, and B between it and its border."""

    rows: slice
    border: Array
    coupling: Array
    """L⁻¹B"""


class Elimination:
    """A factored symmetric positive matrix, whose first unknowns are the (x, y, yaw) of poses."""

    def __init__(self, matrix: Any, poses: int) -> None:
        """Raises LinAlgError if the matrix is not positive."""
        self._size, self._chain = matrix.shape[0], 3 * poses
        index = np.arange(self._size)
        inner = (index < self._chain) & (index // 3 % STRETCH != STRETCH - 1)
        self._inner, self._outer = np.flatnonzero(inner), np.flatnonzero(~inner)
        self._places = np.where(inner, inner.cumsum(), (~inner).cumsum()) - 1
        inside = matrix[self._inner]
        chain, count = inside[:, self._inner], len(self._inner)
        band = np.zeros((BAND, count), order="F")
        for k in range(min(BAND, count)):
            band[k, : count - k] = chain.diagonal(k)
        self._band, failed = lapack.dpbtrf(band, lower=1)
        if failed:
            raise np.linalg.LinAlgError("The poses are not determined.")
        self._stretches = self._eliminate(inside[:, self._outer])
        self._reduced = self._factor(matrix[self._outer][:, self._outer].tocoo())

    def solve(self, right: Array) -> Array:
        """Return the inverse times some columns."""
        inner, outer = _substitute(self._band, right[self._inner]), right[self._outer]
        for rows, border, coupling in self._stretches:
            outer[border] -= coupling.T @ inner[rows]
        outer = self._reduced.solve(outer)
        for rows, border, coupling in self._stretches:
            inner[rows] -= coupling @ outer[border]
        solution = np.empty_like(right)
        solution[self._inner], solution[self._outer] = _substitute(self._band, inner, "T"), outer
        return solution

    def covariance(self, unknowns: Array) -> Array:
        """Return the inverse's block for some unknowns that are no poses."""
        return self._inverse(self._places[unknowns])

    def blocks(self, unknowns: Array) -> Array:
        """Return the `covariance` of each row of unknowns."""
        count, size = unknowns.shape
        blocks, step = np.empty((count, size, size)), AT_ONCE // size
        for k in range(0, count, step):
            joint = self.covariance(unknowns[k : k + step].ravel())
            each = np.arange(len(joint) // size)
            blocks[k : k + step] = joint.reshape(len(each), size, -1, size)[each, :, each]
        return blocks

    def pose_covariances(self) -> Array:
        """Return the inverse's 3x3 block for every pose."""
        blocks = np.empty((self._chain // 3, 3, 3))
        cuts = self._outer[self._outer < self._chain].reshape(-1, 3)
        blocks[cuts[:, 0] // 3] = self.blocks(cuts)
        for first in range(0, len(self._stretches), 16):  # Neighbours share most of their border.
            some = self._stretches[first : first + 16]
            borders = np.unique(np.concatenate([stretch.border for stretch in some]))
            joint = self._inverse(borders)
            for rows, border, coupling in some:
                at = np.searchsorted(borders, border)
                root = _substitute(self._band[:, rows], np.eye(len(coupling)), "T")
                shift = root @ coupling
                left, right = (
                    np.hstack([root, shift @ joint[np.ix_(at, at)]]),
                    np.hstack([root, shift]),
                )
                shape = -1, 3, left.shape[1]
                each = left.reshape(shape) @ right.reshape(shape).swapaxes(1, 2)
                blocks[self._inner[rows][::3] // 3] = each
        return blocks

    def _eliminate(self, couplings: Any) -> list[Stretch]:
        stretches, ends = [], couplings.indptr
        lines = np.repeat(np.arange(len(self._inner)), np.diff(ends))
        local = np.zeros(len(self._outer), int)
        for start in range(0, len(self._inner), 3 * (STRETCH - 1)):
            rows = slice(start, min(start + 3 * (STRETCH - 1), len(self._inner)))
            entries = slice(ends[rows.start], ends[rows.stop])
            columns = couplings.indices[entries]
            border = np.flatnonzero(np.bincount(columns))
            local[border] = np.arange(len(border))
            dense = np.zeros((rows.stop - start, len(border)), order="F")
            dense[lines[entries] - start, local[columns]] = couplings.data[entries]
            stretches.append(Stretch(rows, border, _substitute(self._band[:, rows], dense)))
        return stretches

    def _factor(self, outer: Any) -> Any:
        values, rows, columns = [outer.data], [outer.row], [outer.col]
        for _, border, coupling in self._stretches:
            values.append(-(coupling.T @ coupling).ravel())
            rows.append(border.repeat(len(border)))
            columns.append(np.tile(border, len(border)))
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        reduced = sparse.csc_matrix(entries, shape=outer.shape)
        try:
            options = {"SymmetricMode": True}
            return splu(reduced, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError("The map is not determined.") from error

    def _inverse(self, places: Array) -> Array:
        inverse = np.empty((len(places), len(places)))
        for k in range(0, len(places), AT_ONCE):
            some = places[k : k + AT_ONCE]
            units = np.zeros((len(self._outer), len(some)), order="F")
            units[some, np.arange(len(some))] = 1.0
            inverse[:, k : k + AT_ONCE] = self._reduced.solve(units)[places]
        return (inverse + inverse.T) / 2


def _substitute(band: Array, right: Array, transposed: str = "N") -> Array:
    """Return L⁻¹, or L⁻ᵀ, times some columns."""
    return lapack.dtbtrs(band, right, uplo="L", trans=transposed)[0] if right.size else right
