"""The joint Gaussian of the robot and the landmarks. This class alone owns the covariance.

A small map is one dense `Gaussian`. A large one is compressed (Guivant and Nebot, 2001): only the
landmarks in use are local, and the rest lie in an `Archive`. Whatever the local updates imply for
those passes through the *anchors*, the local states as they were when they left the archive. Each
anchor has an *echo* in the local Gaussian, whose covariance with its own state starts as the
identity. Ordinary updates then leave β in the echoes' mean, Φ in their cross-covariance and -Ψ in
their own. With C, the archived covariance of the anchors with any other landmark, that landmark
has moved by Cᵀβ, its covariance with the local states is ΦC, and its own has changed by -CᵀΨC.
"""

from __future__ import annotations

import cmath
import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ekf_slam_ros.core.ekf.archive import PANEL, Archive, Change, pair_products
from ekf_slam_ros.core.ekf.gaussian import Gaussian, rows_of
from ekf_slam_ros.core.geometry import Array, chord_ratio, wrap

YAW = 2
POSE_ROWS = np.arange(3)
LOCAL_PAIRS = 130  # beyond this many, the local states are settled into the archive
WORK_PER_SCAN = 5e8  # floating-point operations of a global update, about 15 ms


def bend(turn: float) -> complex:
    """Return the factor by which the SE(2) exponential turns and shortens a displacement."""
    return chord_ratio(turn) * cmath.exp(0.5j * turn)


class _Implied(NamedTuple):
    """What the local updates imply for some archived rows."""

    moves: Array
    """Complex, one for each pair."""
    columns: Array
    """Their covariance with the local rows."""
    left: Array
    right: Array
    """Their own covariance has changed by leftᵀ right."""


class Belief:
    """Landmarks live in numbered slots. A slot is reused after its landmark is removed."""

    def __init__(self, robot: Sequence[float], covariance: Array, invariant: bool) -> None:
        self.invariant = invariant
        self.robot_size = len(robot)
        self._head = (len(robot) + 1) // 2
        """The robot's pairs. In the archive, slot k is the pair after these."""
        self._points = np.zeros(0, complex)
        """By slot, as archived."""
        self._pairs = np.zeros(0, int)
        """By slot, the local pair, or 0 if it is only in the archive."""
        self._free: list[int] = []
        self._archive = Archive()
        self._busiest = self._touched = 0.0
        """How many landmarks recent scans have needed at once, and the current one."""
        self._echo_rows: Array
        self._anchors: Array
        """C: the archived row of each anchor, in the order of the echoes. It has spare rows."""
        self._new_local(robot)
        self._local.propagate(np.eye(len(robot)), covariance)

    def robot(self) -> list[float]:
        """Return x, y, yaw and the robot's further states."""
        return self._local.mean[: self.robot_size].tolist()

    def robot_covariance(self) -> Array:
        """Return the covariance of `robot`."""
        return self._local.head()

    def propagate(self, robot: Sequence[float], jacobian: Array, noise: Array) -> None:
        """Replace the robot's states by a noisy function of them."""
        self._local.mean[: self.robot_size] = robot
        self._local.propagate(jacobian, noise)

    def add(self, points: Array, jacobian: Array, noise: Array) -> Array:
        """Add landmarks that are noisy functions of the robot's first states. Return the slots."""
        missing = len(points) - len(self._free)
        if missing > 0:
            old, extra = len(self._points), max(missing, 16)
            self._points = np.concatenate([self._points, np.zeros(extra, complex)])
            self._pairs = np.concatenate([self._pairs, np.zeros(extra, int)])
            self._free[:0] = range(old + extra - 1, old - 1, -1)
        slots = np.array([self._free.pop() for _ in points])
        local, used = self._local, jacobian.shape[1]
        self._pairs[slots] = pairs = local.allocate(len(points), positions=True)
        rows = rows_of(pairs)
        columns = local.product(np.arange(used), jacobian.T)
        columns[rows] = jacobian @ columns[:used] + noise
        local.set_columns(rows, columns)
        local.mean.view(complex)[pairs] = points
        return slots

    def remove(self, slots: Array) -> None:
        """Marginalise landmarks out."""
        pairs = self._pairs[slots]
        self._local.release(pairs[pairs > 0])
        self._pairs[slots] = 0
        self._free += slots.tolist()

    def localise(self, slots: Array) -> tuple[Array, Array]:
        """Make distinct landmarks ready for an update. Return their points and their rows."""
        pairs = self._pairs[slots]
        if self._archive.size and not pairs.all():
            self._fetch(slots[pairs == 0])
            pairs = self._pairs[slots]
        self._touched = max(self._touched, len(slots))
        return self._local.mean.view(complex)[pairs], rows_of(pairs)

    def cross(self, rows: Array, jacobian: Array) -> Array:
        """Return P Hᵀ for all local rows, given the columns of H that belong to some of them."""
        return self._local.product(rows, jacobian.T)

    def correct(self, step: Array, factor: Array) -> None:
        """Apply an update of the local rows: x ← x + δ and P ← P - W Wᵀ.

        The invariant filter (Barrau and Bonnabel) moves each position along the arc that goes with
        the heading's step, and lets the heading's error pivot about the new positions.
        """
        local = self._local
        local.add_square(factor, -1.0)
        mean = local.mean
        mean += step
        mean[YAW] = wrap(mean.item(YAW))
        if self.invariant:
            straight, bent = step.view(complex) * local.is_position, bend(step.item(YAW))
            blas.zaxpy(straight, mean.view(complex), len(straight), bent - 1)
            local.shear(blas.zscal(1j * bent, straight).view(float), YAW)

    def widen(self, rows: Array, factor: Array) -> None:
        """Add W Wᵀ to the covariance of some local rows."""
        whole = np.zeros((len(self._local.mean), factor.shape[1]))
        whole[rows] = factor
        self._local.add_square(whole, 1.0)

    def set_means(self, rows: Array, means: Array) -> None:
        """Replace the mean of some local rows."""
        self._local.mean[rows] = means

    def points(self, slots: Array) -> Array:
        """Return landmarks' positions, up to date."""
        pairs = self._pairs[slots]
        points = self._local.mean.view(complex)[pairs]
        if self._archive.size and not pairs.all():
            far = slots[pairs == 0]
            points[pairs == 0] = self._points[far] + self._moves(self._archived_rows(far))
        return points

    def marginals(self, slots: Array) -> tuple[Array, Array]:
        """Return landmarks' positions, and the 5x5 covariance of the pose and each one."""
        pairs = self._pairs[slots]
        rows = np.empty((len(slots), 5), int)
        rows[:, :3], rows[:, 3:] = POSE_ROWS, rows_of(pairs).reshape(-1, 2)
        points, blocks = self._local.mean.view(complex)[pairs], self._local.blocks(rows)
        if self._archive.size and not pairs.all():
            far = pairs == 0
            implied = self._implied(self._archived_rows(slots[far]), POSE_ROWS)
            points[far] = self._points[slots[far]] + implied.moves
            cross = implied.columns.reshape(3, -1, 2)
            blocks[far, :3, 3:] = cross.swapaxes(0, 1)
            blocks[far, 3:, :3] = cross.transpose(1, 2, 0)
            own = self._archive.pair_blocks[self._head + slots[far]]
            blocks[far, 3:, 3:] = own + pair_products(implied.left, implied.right)
        return points, blocks

    def tidy(self) -> None:
        """Do a bounded share of the global work. Call it once a scan, when no rows are in use."""
        self._busiest, self._touched = max(0.98 * self._busiest, self._touched), 0
        if self._local.pairs_in_use > max(LOCAL_PAIRS, 5 * self._busiest):
            self.settle()
        else:
            self._archive.work(WORK_PER_SCAN)

    def settle(self) -> None:
        """Bring the archive up to date, and start again with only the robot local."""
        self._points, change = self._all_points(), self._settlement()
        while self._archive.size < change.values.shape[1]:
            self._archive.append(np.zeros((0, 0)))
        self._archive.submit(change)
        self._start_from_archive(self.robot())

    def export(self) -> tuple[Array, Export]:
        """Return the points of all slots, and the covariance in a form that is read piecemeal."""
        frozen = copy.copy(self)
        frozen._local, frozen._archive = self._local.copy(), self._archive.copy()
        frozen._pairs = self._pairs.copy()
        return self._all_points(), Export(frozen)

    def load(
        self, robot: Sequence[float], points: Array, free: list[int], panels: Iterable[Array]
    ) -> None:
        """Fill an empty belief from an export's points, free slots and panels."""
        self._points, self._pairs = points.astype(complex), np.zeros(len(points), int)
        self._free = list(free)
        for panel in panels:
            self._archive.append(panel)
        if self._archive.size < 2 * (self._head + len(points)):
            raise ValueError("the covariance is smaller than the map")
        self._start_from_archive(robot)
        slots = np.setdiff1d(np.arange(len(points)), free)
        if self._head + len(slots) <= LOCAL_PAIRS:  # All of it fits, so no archive is needed.
            self.localise(slots)
            self._local.release(self._echo_rows[::2] // 2)
            self._archive, self._echo_rows = Archive(), np.zeros(0, int)
            self._anchors = np.zeros((0, 0))

    @property
    def free_slots(self) -> list[int]:
        """The slots that hold no landmark."""
        return list(self._free)

    def _new_local(self, robot: Sequence[float]) -> None:
        self._local = Gaussian(self.robot_size)
        self._local.mean[: self.robot_size] = robot
        self._pairs = np.zeros_like(self._pairs)
        self._echo_rows = np.zeros(0, int)
        self._anchors = np.zeros((0, self._archive.size))

    def _start_from_archive(self, robot: Sequence[float]) -> None:
        self._new_local(robot)
        rows = np.arange(2 * self._head)
        echoes = rows_of(self._local.allocate(self._head, positions=False))
        self._anchor(rows, rows, echoes, np.zeros((len(self._local.mean), len(rows))), 0.0)

    def _fetch(self, slots: Array) -> None:
        local, archived = self._local, self._archived_rows(slots)
        self._pairs[slots] = pairs = local.allocate(len(slots), positions=True)
        echoes = rows_of(local.allocate(len(slots), positions=False))
        moves, columns, left, right = self._implied(archived)
        local.mean.view(complex)[pairs] = self._points[slots] + moves
        self._anchor(archived, rows_of(pairs), echoes, columns, left.T @ right)

    def _anchor(
        self, archived: Array, rows: Array, echoes: Array, columns: Array, change: Array | float
    ) -> None:
        """Fill local rows from archived ones, and give them their echoes."""
        whole = self._archive.rows(archived)
        columns[rows] = whole[:, archived] + change
        columns[echoes, np.arange(len(rows))] = 1.0
        self._local.set_columns(rows, columns)
        old, new = len(self._echo_rows), len(self._echo_rows) + len(rows)
        if new > len(self._anchors):
            anchors = np.empty((max(2 * new, LOCAL_PAIRS + 32), self._archive.size))
            anchors[:old] = self._anchors[:old]
            self._anchors = anchors
        self._anchors[old:new] = whole
        self._echo_rows = np.concatenate([self._echo_rows, echoes])

    def _archived_rows(self, slots: Array) -> Array:
        return rows_of(self._head + slots)

    def _moves(self, archived: Array | slice) -> Array:
        beta, anchors = self._local.mean[self._echo_rows], self._anchors[: len(self._echo_rows)]
        many = isinstance(archived, slice) or 4 * len(archived) > anchors.shape[1]
        moves = ((beta @ anchors)[archived] if many else beta @ anchors[:, archived]).view(complex)
        return moves * bend(float(beta @ anchors[:, YAW])) if self.invariant else moves

    def _implied(self, archived: Array | slice, wanted: Array | slice = slice(None)) -> _Implied:
        """Return what has happened to archived rows, with the columns of the wanted local rows."""
        right = self._anchors[: len(self._echo_rows), archived]
        moves, every = self._moves(archived), self._local.product(self._echo_rows, right)
        columns, left = every[wanted], every[self._echo_rows]
        if not self.invariant:
            return _Implied(moves, columns, left, right)
        # The shear of `correct`, for all the postponed moves at once.
        shift, with_yaw = (1j * moves).view(float), columns[YAW].copy()
        yaw = self._local.column(YAW)
        columns += yaw[wanted, None] * shift
        left = np.concatenate([left, [shift, with_yaw + yaw[YAW] * shift]])
        return _Implied(moves, columns, left, np.concatenate([right, [with_yaw, shift]]))

    def _settlement(self) -> Change:
        """Return the change that brings the archive up to date."""
        slots, old = np.flatnonzero(self._pairs), self._archive.size
        head = np.arange(2 * self._head)
        rows = np.concatenate([head, rows_of(self._pairs[slots])])
        archived = np.concatenate([head, self._archived_rows(slots)])
        size = PANEL * -(-2 * (self._head + len(self._pairs)) // PANEL)
        values, left = np.zeros((len(rows), size)), np.zeros((0, size))
        right = left
        if old:
            _, values[:, :old], left, right = self._implied(slice(None), rows)
            if size > old:
                left, right = (np.pad(side, ((0, 0), (0, size - old))) for side in (left, right))
        values[:, archived] = self._local.blocks(rows)
        return Change(left, right, archived, values)

    def _all_points(self) -> Array:
        points, slots = self._points.copy(), np.setdiff1d(np.arange(len(self._points)), self._free)
        points[slots] = self.points(slots)
        return points


class Export:
    """The whole covariance at one moment: the robot's states, padded to pairs, then each slot."""

    def __init__(self, frozen: Belief) -> None:
        self._frozen = frozen
        self._change: Change | None = None
        self.size = 2 * (frozen._head + len(frozen._pairs))
        self.panel_count = -(-self.size // PANEL)

    def panel(self, k: int) -> Array:
        """Return the k-th run of rows of the lower triangle, up to its diagonal."""
        if self._change is None:
            self._change = self._frozen._settlement()
        return self._frozen._archive.panel(k, self._change)[: self.size - k * PANEL, : self.size]

    def dense(self) -> Array:
        """Return the whole symmetric matrix."""
        lower = np.zeros((self.size, self.size))
        for k in range(self.panel_count):
            lower[k * PANEL : (k + 1) * PANEL, : (k + 1) * PANEL] = self.panel(k)
        return lower + np.tril(lower, -1).T
