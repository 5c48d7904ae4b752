"""The covariance of a large map, changed rarely and a little at a time.

The lower triangle is stored as panels of rows. So it takes half the memory, it grows without a
copy, a global update can be spread over many steps, and a snapshot shares all unchanged panels.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ekf_slam_ros.core.geometry import Array

PANEL = 256  # rows


class Change(NamedTuple):
    """P ← P + leftᵀ right, after which some rows and their columns are replaced."""

    left: Array
    right: Array
    rows: Array
    values: Array


class Archive:
    """A symmetric matrix. Reading it always gives the result of the latest `submit`."""

    def __init__(self) -> None:
        self._panels: list[Array] = []
        self._change: Change | None = None
        self._done = 0
        """The number of panels that hold the change already."""
        self.pair_blocks = np.zeros((0, 2, 2))
        """The 2x2 blocks along the diagonal."""

    @property
    def size(self) -> int:
        """The number of rows, spare ones included."""
        return PANEL * len(self._panels)

    def copy(self) -> Archive:
        """Return an independent archive. Each side copies a panel before it writes to it."""
        for panel in self._panels:
            panel.flags.writeable = False
        twin = copy.copy(self)
        twin._panels = list(self._panels)
        return twin

    def append(self, panel: Array) -> None:
        """Add the next rows, up to their diagonal. Missing rows and columns are zero."""
        self.work(np.inf)
        start = self.size
        self._panels.append(np.zeros((PANEL, start + PANEL)))
        self._panels[-1][: len(panel), : panel.shape[1]] = panel
        square = self._panels[-1][:, start:]
        xx_yy, xy = square.diagonal(), square.diagonal(-1)[::2]
        blocks = np.column_stack([xx_yy[::2], xy, xy, xx_yy[1::2]]).reshape(-1, 2, 2)
        self.pair_blocks = np.concatenate([self.pair_blocks, blocks])

    def submit(self, change: Change) -> None:
        """Take a change of whole pairs of rows. It is carried out by `work`."""
        self.work(np.inf)
        self._change, self._done = change, 0
        blocks = self.pair_blocks + pair_products(change.left, change.right)
        local = np.arange(len(change.rows)).reshape(-1, 2)
        own = change.rows.reshape(-1, 2)
        blocks[own[:, 0] // 2] = change.values[local[:, :, None], own[:, None, :]]
        self.pair_blocks = blocks

    def work(self, operations: float) -> None:
        """Spend about so many floating-point operations on the change that is under way."""
        while self._change is not None and operations > 0:
            panel = self._panels[self._done]
            if not panel.flags.writeable:
                panel = self._panels[self._done] = panel.copy()
            _apply(self._change, panel)
            operations -= 2 * panel.size * len(self._change.left)
            self._done += 1
            if self._done == len(self._panels):
                self._change = None

    def rows(self, rows: Array) -> Array:
        """Return whole rows, which come in pairs."""
        found = np.empty((len(rows), self.size))
        for k, row in enumerate(rows[::2].tolist()):
            pair, (own, within) = found[2 * k : 2 * k + 2], divmod(row, PANEL)
            for start in range(own * PANEL, self.size, PANEL):
                pair[:, start : start + PANEL] = self._panels[start // PANEL][:, row : row + 2].T
            pair[:, : row + 1] = self._panels[own][within : within + 2, : row + 1]
        if (change := self._change) is None:
            return found
        changed = found + change.left[:, rows].T @ change.right
        changed[:, change.rows] = change.values[:, rows].T
        _, wanted, replaced = np.intersect1d(rows, change.rows, return_indices=True)
        changed[wanted] = change.values[replaced]
        waits = np.maximum(rows[:, None], np.arange(self.size)) >= self._done * PANEL
        return np.where(waits, changed, found)

    def panel(self, k: int, further: Change) -> Array:
        """Return a copy of a panel as it would be after a further change, which may be larger."""
        stored = k < len(self._panels)
        panel = self._panels[k].copy() if stored else np.zeros((PANEL, (k + 1) * PANEL))
        if stored and self._change is not None and k >= self._done:
            _apply(self._change, panel)
        _apply(further, panel)
        return np.tril(panel, k * PANEL)


def pair_products(left: Array, right: Array) -> Array:
    """Return the 2x2 blocks along the diagonal of leftᵀ right, which is symmetric."""
    xx_yy = np.einsum("ij,ij->j", left, right)
    xy = np.einsum("ij,ij->j", left[:, 1::2], right[:, ::2])
    return np.column_stack([xx_yy[::2], xy, xy, xx_yy[1::2]]).reshape(-1, 2, 2)


def _apply(change: Change, panel: Array) -> None:
    end = panel.shape[1]
    start = end - PANEL
    if len(change.left):
        left, right = change.left[:, start:end], change.right[:, :end]
        blas.dgemm(1.0, right, left, 1.0, panel.T, trans_a=1, overwrite_c=1)
    before = change.rows < end
    panel[:, change.rows[before]] = change.values[before, start:end].T
    inside = before & (change.rows >= start)
    panel[change.rows[inside] - start] = change.values[inside, :end]
