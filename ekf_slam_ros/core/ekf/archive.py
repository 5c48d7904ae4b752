"""The covariance of a large map, changed rarely and a little at a time.

The lower triangle is stored as panels of rows. So it takes half the memory, it grows without a
copy, a global update can be spread over many steps, and a snapshot shares the panels.
"""

from __future__ import annotations

import copy
import weakref
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf.routines import blas
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.indices import without

PANEL = 256  # rows
BACKLOG = 8  # changes that wait for a snapshot to be read, before its panels are copied instead


class Change(NamedTuple):
    """P ← P + Cᵀ M C, after which some rows become Φ C, and a given block among themselves."""

    C: Array
    """Stored by columns, so that the first so many of them are one array to BLAS."""
    M: Array
    rows: Array
    Phi: Array
    block: Array

    def applied(self, rows: Array, values: Array) -> Array:
        """Return whole rows as they are after the change."""
        mine, theirs = np.nonzero(rows[:, None] == self.rows)
        factors = self.C[:, rows].T @ self.M
        factors[mine] = self.Phi[theirs]
        changed = factors @ self.C
        kept = without(np.arange(len(rows)), mine)
        changed[kept] += values[kept]
        changed[:, self.rows] = self.C[:, rows].T @ self.Phi.T
        changed[mine[:, None], self.rows] = self.block[theirs]
        return changed

    def apply(self, panel: Array, in_background: bool = False) -> None:
        """Change a panel in place."""
        end = panel.shape[1]
        start = end - PANEL
        own, C = self.C[:, start:end], self.C[:, :end]
        if in_background:  # SciPy's BLAS would hold the interpreter's lock, and NumPy's does not.
            panel += (own.T @ self.M) @ C
        elif len(C):
            blas.dgemm(1.0, C, self.M @ own, 1.0, panel.T, trans_a=1, overwrite_c=1)
        before = self.rows < end
        inside = before & (self.rows >= start)
        panel[:, self.rows[before]] = own.T @ self.Phi[before].T
        if len(rows := self.rows[inside] - start):
            panel[rows] = self.Phi[inside] @ C
            panel[rows[:, None], self.rows[before]] = self.block[inside][:, before]


class Archive:
    """A symmetric matrix. Reading it always gives the result of the latest `submit`."""

    def __init__(self) -> None:
        self._panels: list[Array] = []
        self._changes: list[Change] = []
        """Those that wait, oldest first. Each spans the rows that there were in its time."""
        self._done = 0
        """The number of panels that hold the oldest change already."""
        self._snapshots: weakref.WeakSet[Archive] = weakref.WeakSet()
        self.pair_blocks = np.zeros((0, 2, 2))
        """The 2x2 blocks along the diagonal."""

    def __getstate__(self) -> dict[str, object]:
        """A copy or a pickle has no snapshots of its own."""
        return {name: value for name, value in vars(self).items() if name != "_snapshots"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _snapshots=weakref.WeakSet())

    @property
    def size(self) -> int:
        """The number of rows, spare ones included."""
        return PANEL * len(self._panels)

    def snapshot(self) -> Archive:
        """Return an archive that stays as this one is now. It must do no `work`."""
        twin = copy.copy(self)
        twin._panels, twin._changes = list(self._panels), list(self._changes)
        self._snapshots.add(twin)
        return twin

    def append(self, panel: Array) -> None:
        """Add the next rows, up to their diagonal. Missing rows and columns are zero."""
        start = self.size
        self._panels.append(np.zeros((PANEL, start + PANEL)))
        self._panels[-1][: len(panel), : panel.shape[1]] = panel
        square = self._panels[-1][:, start:]
        xx_yy, xy = square.diagonal(), square.diagonal(-1)[::2]
        blocks = np.column_stack([xx_yy[::2], xy, xy, xx_yy[1::2]]).reshape(-1, 2, 2)
        self.pair_blocks = np.concatenate([self.pair_blocks, blocks])

    def submit(self, change: Change) -> None:
        """Take a change of whole pairs of rows. It is carried out by `work`."""
        self._changes.append(change)
        blocks = self.pair_blocks + pair_products(change.M, change.C)
        own = np.arange(len(change.rows)).reshape(-1, 2)
        blocks[change.rows[::2] // 2] = change.block[own[:, :, None], own[:, None, :]]
        self.pair_blocks = blocks

    def work(self, operations: float) -> None:
        """Spend about so many floating-point operations on the changes; more if several wait."""
        if not self._changes or (self._snapshots and len(self._changes) <= BACKLOG):
            return
        operations *= (1 + len(self._changes)) / 2
        while self._changes and operations > 0:
            change, k = self._changes[0], self._done
            panel = self._panels[k]
            if any(panel is shared for twin in self._snapshots for shared in twin._panels):
                panel = self._panels[k] = panel.copy()
            change.apply(panel)
            operations -= 2 * panel.size * len(change.C)
            self._done += 1
            if self._done * PANEL == change.C.shape[1]:
                self._done = 0
                del self._changes[0]

    def rows(self, rows: Array) -> Array:
        """Return whole rows, which come in pairs."""
        found = np.empty((len(rows), self.size))
        for k, row in enumerate(rows[::2].tolist()):
            pair, (own, within) = found[2 * k : 2 * k + 2], divmod(row, PANEL)
            for start in range(own * PANEL, self.size, PANEL):
                pair[:, start : start + PANEL] = self._panels[start // PANEL][:, row : row + 2].T
            pair[:, : row + 1] = self._panels[own][within : within + 2, : row + 1]
        done = self._done * PANEL
        for change in self._changes:
            size = change.C.shape[1]
            spanned = np.flatnonzero(rows < size)
            changed = change.applied(rows[spanned], found[spanned, :size])
            waits = rows[spanned] >= done
            found[spanned, done:size] = changed[:, done:]
            found[spanned[waits], :done] = changed[waits, :done]
            done = 0
        return found

    def panel(self, k: int) -> Array:
        """Return a copy of a panel, up to date. Other threads run meanwhile."""
        panel = self._panels[k].copy()
        for change in self._changes[k < self._done :]:
            if panel.shape[1] <= change.C.shape[1]:
                change.apply(panel, in_background=True)
        panel[:, -PANEL:] = np.tril(panel[:, -PANEL:])
        return panel


def pair_products(M: Array, C: Array) -> Array:
    """Return the 2x2 blocks along the diagonal of Cᵀ M C, where M is symmetric."""
    xx_yy, xy = np.empty(C.shape[1]), np.empty(C.shape[1] // 2)
    for start in range(0, C.shape[1], PANEL):  # So much stays in the processor's cache.
        rows = C.T[start : start + PANEL]
        left = rows @ M
        xx_yy[start : start + PANEL] = np.einsum("ij,ij->i", left, rows)
        xy[start // 2 : (start + PANEL) // 2] = np.einsum("ij,ij->i", left[1::2], rows[::2])
    return np.column_stack([xx_yy[::2], xy, xy, xx_yy[1::2]]).reshape(-1, 2, 2)
