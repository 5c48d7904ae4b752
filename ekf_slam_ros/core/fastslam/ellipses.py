"""Many 2x2 covariances at once, in a form that needs no matrix routines.

A symmetric 2x2 matrix acts on a point z = x + iy as ``size * z + shape * conj(z)``. The real
``size`` is the mean of its two variances. The complex ``shape`` is half their difference, turned by
twice the angle of the long axis. NumPy works through these far faster than stacks of matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array


class Ellipses(NamedTuple):
    """An array of covariances."""

    size: Array
    shape: Array

    @staticmethod
    def of(matrices: Array) -> Ellipses:
        """Return the same covariances as a stack of matrices holds."""
        xx, xy, yy = matrices[..., 0, 0], matrices[..., 0, 1], matrices[..., 1, 1]
        return Ellipses((xx + yy) / 2, (xx - yy) / 2 + 1j * xy)

    @staticmethod
    def along(direction: Array, lengthwise: Array, across: Array) -> Ellipses:
        """Return covariances with two given variances, the first along a complex unit vector."""
        return Ellipses((lengthwise + across) / 2, (lengthwise - across) / 2 * direction**2)

    @staticmethod
    def spanned(deviations: Array, axis: int) -> Ellipses:
        """Return the sum of the outer products of complex vectors."""
        return Ellipses(squared(deviations).sum(axis) / 2, (deviations**2).sum(axis) / 2)

    def matrices(self) -> Array:
        """Return a stack of 2x2 matrices."""
        size, shape = self
        entries = [size + shape.real, shape.imag, shape.imag, size - shape.real]
        return np.stack(entries, axis=-1).reshape(*size.shape, 2, 2)

    def plus(self, other: Ellipses) -> Ellipses:
        """Return A + B."""
        return Ellipses(self.size + other.size, self.shape + other.shape)

    def determinant(self) -> Array:
        """Return |A|, which rounding never makes zero or negative unless A is zero."""
        square = self.size**2
        return np.maximum(square - squared(self.shape), 1e-14 * square)

    def times(self, z: Array) -> Array:
        """Return A z."""
        return self.size * z + self.shape * z.conj()

    def solve(self, z: Array) -> Array:
        """Return A⁻¹ z."""
        return (self.size * z - self.shape * z.conj()) * (1 / self.determinant())

    def distance(self, z: Array) -> Array:
        """Return the squared Mahalanobis distance zᵀ A⁻¹ z."""
        return (z.conj() * self.solve(z)).real

    def inverse_root(self) -> Ellipses:
        """Return the symmetric square root of A⁻¹, which makes errors white."""
        root = np.sqrt(self.determinant())
        size = self.size + root
        scale = 1 / (root * np.sqrt(2 * size))
        return Ellipses(scale * size, -scale * self.shape)

    def fused(self, other: Ellipses) -> Ellipses:
        """Return A - A (A + B)⁻¹ A, as a sum of positive terms: (|B| A + |A| B) / |A + B|."""
        total = self.plus(other).determinant()
        own, others = other.determinant() / total, self.determinant() / total
        return Ellipses(
            own * self.size + others * other.size, own * self.shape + others * other.shape
        )


def squared(z: Array) -> Array:
    """Return |z|², without the cost of a root."""
    return z.real**2 + z.imag**2
