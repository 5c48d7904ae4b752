"""The joint Gaussian of the robot and the landmarks. This class alone owns the covariance.

A small map is one dense `Gaussian`. A large one is compressed (Guivant and Nebot, 2001): only the
landmarks in use are local, and the rest lie in an `Archive`. Whatever the local updates imply for
those passes through the *anchors*, the local states as they were when they left the archive. Each
anchor has an *echo* in the local Gaussian, whose covariance with its own state starts as the
identity. Ordinary updates then leave β in the echoes' mean, Φ in their cross-covariance and -Ψ in
their own. With C, the archived covariance of the anchors with any other landmark, that landmark
has moved by Cᵀβ, its covariance with the local states is ΦC, and its own has changed by -CᵀΨC.

A landmark of a given map is *dormant* until it is first used. It is independent of everything, so
it takes no room in either matrix.
"""

from __future__ import annotations

import cmath
import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf.archive import PANEL, Archive, Change, pair_products
from ekf_slam_ros.core.ekf.gaussian import Gaussian, rows_of
from ekf_slam_ros.core.ekf.routines import blas
from ekf_slam_ros.core.geometry import Array, chord_ratio, wrap
from ekf_slam_ros.core.indices import without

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
    C: Array
    carriers: Array
    """A local row for each row of C. Their covariances with the local rows are Φ and -Ψ."""


class Slots(NamedTuple):
    """The landmarks of an `Export`. Each array has an entry for each slot."""

    points: Array
    places: Array
    """The pair of rows in the covariance, or 0 for a slot that is dormant or free."""
    given: Array
    free: list[int]


class Belief:
    """Landmarks live in numbered slots. A slot is reused after its landmark is removed."""

    def __init__(self, robot: Sequence[float], covariance: Array, invariant: bool) -> None:
        self.invariant = invariant
        self.robot_size = len(robot)
        self._head = (len(robot) + 1) // 2
        """The robot's pairs, which come first in both matrices."""
        self._points = np.zeros(0, complex)
        """By slot, as archived or given."""
        self._pairs = np.zeros(0, int)
        """By slot, the local pair, or 0 if it has none."""
        self._places = np.zeros(0, int)
        """By slot, the pair in the archive, or 0 if it has none."""
        self._given = np.zeros((0, 2, 2))
        """By slot, the covariance of a dormant landmark."""
        self._free: list[int] = []
        self._archive = Archive()
        self._busiest = self._touched = 0.0
        """How many landmarks recent scans have needed at once, and the current one."""
        self._echo_rows: Array
        self._anchors: Array
        """C: the archived row of each anchor, in the order of the echoes. It has spare rows."""
        self._new_local(robot)
        self._local.set_head(covariance, self.cross_covariance())

    @property
    def size(self) -> int:
        """The number of local rows, spare ones included."""
        return len(self._local.mean)

    def robot(self) -> list[float]:
        """Return x, y, yaw and the robot's further states."""
        return self._local.mean[: self.robot_size].tolist()

    def robot_covariance(self) -> Array:
        """Return the covariance of `robot`."""
        return self._local.head()

    def cross_covariance(self) -> Array:
        """Return the covariance of all other local rows with `robot`."""
        return self._local.below_head()

    def set_robot(self, robot: Sequence[float], own: Array, cross: Array) -> None:
        """Replace what `robot`, `robot_covariance` and `cross_covariance` return."""
        self._local.mean[: self.robot_size] = robot
        self._local.set_head(own, cross)

    def append(self, means: Array, with_others: Array, own: Array) -> Array:
        """Add landmarks, given their covariance with the local rows and their own. Return slots."""
        points = means.view(complex)
        slots = self._new_slots(len(points))
        local = self._local
        self._pairs[slots] = pairs = local.allocate(len(points), positions=True)
        rows, columns = rows_of(pairs), np.zeros((self.size, len(own)))
        columns[: len(with_others)] = with_others
        columns[rows] = own
        local.set_columns(rows, columns)
        local.mean.view(complex)[pairs] = points
        return slots

    def add_given(self, points: Array, covariances: Array) -> Array:
        """Add landmarks whose errors are independent of everything. Return the slots."""
        slots = self._new_slots(len(points))
        self._points[slots], self._given[slots] = points, covariances
        return slots

    def remove(self, slots: Array) -> None:
        """Marginalise landmarks out."""
        pairs = self._pairs[slots]
        self._local.release(pairs[pairs > 0])
        self._pairs[slots] = self._places[slots] = 0
        self._free += slots.tolist()

    def localise(self, slots: Array) -> tuple[Array, Array]:
        """Make distinct landmarks ready for an update. Return their points and their rows."""
        pairs = self._pairs[slots]
        if 0 in pairs.tolist():
            archived = self._places[slots] > 0
            if len(far := slots[(pairs == 0) & archived]):
                self._fetch(far)
            if len(dormant := slots[(pairs == 0) & ~archived]):
                self._wake(dormant)
            pairs = self._pairs[slots]
        self._touched = max(self._touched, len(slots))
        return self._local.mean.view(complex)[pairs], rows_of(pairs)

    def rows_for_each(self, states: list[Array], slots: list[Array]) -> list[Array]:
        """Return the rows of each measurement: some of the robot's states, then its landmarks."""
        return [np.append(own, self.localise(s)[1]) for own, s in zip(states, slots, strict=True)]

    def times(self, rows: Array, matrix: Array) -> Array:
        """Return the covariance of all local rows with some of them, times a matrix."""
        return self._local.product(rows, matrix)

    def joint(self, states: Array, slots: Array) -> Array:
        """Return the covariance of some of the robot's states and some landmarks."""
        return self._local.blocks(np.concatenate([states, self.localise(slots)[1]]))

    def shrink(self, W: Array) -> None:
        """Σ ← Σ - W Wᵀ, for the local rows."""
        self._local.add_square(W, -1.0)

    def shift(self, step: Array) -> None:
        """μ ← μ + δ, for the local rows.

        The invariant filter (Barrau and Bonnabel) moves each position along the arc that goes with
        the heading's step, and lets the heading's error pivot about the new positions.
        """
        local = self._local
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

    def turn(self, rows: Array, angle: float) -> None:
        """Turn the errors of the robot's position and of some landmarks' rows."""
        rows, turn = np.append([0, 1], rows), cmath.exp(1j * angle)
        columns = (np.ascontiguousarray(self._local.columns(rows)).view(complex) * turn).view(float)
        columns[rows] = (np.ascontiguousarray(columns[rows].T).view(complex) * turn).view(float)
        self._local.set_columns(rows, columns)

    def set_means(self, rows: Array, means: Array) -> None:
        """Replace the mean of some local rows."""
        self._local.mean[rows] = means

    def points(self, slots: Array) -> Array:
        """Return landmarks' positions, up to date."""
        pairs = self._pairs[slots]
        points = self._local.mean.view(complex)[pairs]
        if np.count_nonzero(pairs) < len(pairs):
            points[pairs == 0] = self._points[slots[pairs == 0]]
            if (far := (pairs == 0) & (self._places[slots] > 0)).any():
                points[far] += self._moves(self._archived_rows(slots[far]))
        return points

    def marginals(self, slots: Array, states: Array = POSE_ROWS) -> tuple[Array, Array]:
        """Return landmarks' positions, and the covariance of some robot states and each one."""
        pairs, own = self._pairs[slots], len(states)
        rows = np.empty((len(slots), own + 2), int)
        rows[:, :own], rows[:, own:] = states, rows_of(pairs).reshape(-1, 2)
        points, blocks = self._local.mean.view(complex)[pairs], self._local.blocks(rows)
        if np.count_nonzero(pairs) == len(pairs):
            return points, blocks
        away = pairs == 0
        points[away] = self._points[slots[away]]
        blocks[away, own:] = blocks[away, :, own:] = 0.0
        blocks[away, own:, own:] = self._given[slots[away]]
        if (far := away & (self._places[slots] > 0)).any():
            moves, C, carriers = self._implied(self._archived_rows(slots[far]))
            points[far] += moves
            spread = self._local.columns(carriers)
            cross = (spread[states] @ C).reshape(own, -1, 2)
            blocks[far, :own, own:] = cross.swapaxes(0, 1)
            blocks[far, own:, :own] = cross.transpose(1, 2, 0)
            stored = self._archive.pair_blocks[self._places[slots[far]]]
            blocks[far, own:, own:] = stored + pair_products(spread[carriers], C)
        return points, blocks

    def tidy(self) -> None:
        """Do a bounded share of the global work. Call it once a scan, when no rows are in use."""
        self._busiest, self._touched = max(0.98 * self._busiest, self._touched), 0
        if self._local.pairs_in_use > max(LOCAL_PAIRS, 5 * self._busiest):
            self.settle()
        else:
            self._archive.work(WORK_PER_SCAN)

    def rest(self, most: int) -> None:
        """If more pairs than this are local, let the landmarks that are exact go dormant again."""
        if self._local.pairs_in_use > most + 2 * self._busiest:
            slots = np.flatnonzero(self._pairs)
            slots = slots[~self.marginals(slots)[1][:, 3:].any(axis=(1, 2))]
            self._local.release(self._pairs[slots])
            self._pairs[slots] = self._places[slots] = 0

    def settle(self) -> None:
        """Bring the archive up to date, and start again with only the robot local."""
        self._points = self._all_points()
        self._submit()
        self._start_from_archive(self.robot())

    def export(self) -> Export:
        """Return the whole belief at this moment, with its covariance to be read piecemeal."""
        frozen = copy.copy(self)
        frozen._local, frozen._archive = self._local.copy(), self._archive.snapshot()
        frozen._pairs, frozen._places = self._pairs.copy(), self._places.copy()
        frozen._assign_places()
        points, given = self._all_points(), self._given.copy()
        return Export(frozen, Slots(points, frozen._places, given, list(self._free)))

    def load(self, robot: Sequence[float], slots: Slots, panels: Iterable[Array]) -> None:
        """Fill an empty belief from an export."""
        self._points, self._pairs = slots.points.astype(complex), np.zeros(len(slots.points), int)
        self._places = slots.places.astype(int).reshape(self._pairs.shape)
        self._given = slots.given.astype(float).reshape(len(self._points), 2, 2)
        self._free = list(slots.free)
        for panel in panels:
            self._archive.append(panel)
        if self._archive.size < self._archived_size():
            raise ValueError("the covariance is smaller than the map")
        self._start_from_archive(robot)
        if self._head + len(used := np.flatnonzero(self._places)) <= LOCAL_PAIRS:
            self.localise(used)  # All of it fits, so no archive is needed.
            self._local.release(self._echo_rows[::2] // 2)
            self._archive, self._echo_rows = Archive(), np.zeros(0, int)
            self._anchors, self._places[:] = np.zeros((0, 0)), 0

    def _new_slots(self, count: int) -> Array:
        if (missing := count - len(self._free)) > 0:
            old = len(self._points)
            extra = max(missing, 16, old // 8)
            for name in ("_points", "_pairs", "_places", "_given"):
                array = getattr(self, name)
                setattr(self, name, np.pad(array, [(0, extra)] + [(0, 0)] * (array.ndim - 1)))
            self._free[:0] = range(old + extra - 1, old - 1, -1)
        return np.array([self._free.pop() for _ in range(count)], int)

    def _wake(self, slots: Array) -> None:
        self._pairs[slots] = pairs = self._local.allocate(len(slots), positions=True)
        self._local.mean.view(complex)[pairs] = self._points[slots]
        self._local.set_blocks(pairs, self._given[slots])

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
        moves, C, carriers = self._implied(archived)
        local.mean.view(complex)[pairs] = self._points[slots] + moves
        columns = local.product(carriers, C)
        self._anchor(archived, rows_of(pairs), echoes, columns, C.T @ columns[carriers])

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
            anchors = np.empty((max(2 * new, LOCAL_PAIRS + 32), self._archive.size), order="F")
            anchors[:old] = self._anchors[:old]
            self._anchors = anchors
        self._anchors[old:new] = whole
        self._echo_rows = np.concatenate([self._echo_rows, echoes])

    def _archived_rows(self, slots: Array) -> Array:
        return rows_of(self._places[slots])

    def _moves(self, archived: Array | slice) -> Array:
        beta, anchors = self._local.mean[self._echo_rows], self._anchors[: len(self._echo_rows)]
        many = isinstance(archived, slice) or 4 * len(archived) > anchors.shape[1]
        moves = ((beta @ anchors)[archived] if many else beta @ anchors[:, archived]).view(complex)
        return moves * bend(float(beta @ anchors[:, YAW])) if self.invariant else moves

    def _implied(self, archived: Array | slice) -> _Implied:
        """Return what has happened to archived rows."""
        moves, C = self._moves(archived), self._anchors[: len(self._echo_rows), archived]
        if not self.invariant:
            return _Implied(moves, C, self._echo_rows)
        # The shear of `shift`, for all the postponed moves at once: the heading is one more echo.
        taller = np.empty((len(C) + 1, C.shape[1]), order="F")
        taller[:-1], taller[-1] = C, (1j * moves).view(float)
        return _Implied(moves, taller, np.append(self._echo_rows, YAW))

    def _submit(self) -> None:
        """Hand the archive the change that brings it up to date."""
        slots, archive = np.flatnonzero(self._pairs), self._archive
        C, carriers = np.zeros((0, 0)), self._echo_rows
        if archive.size:
            _, C, carriers = self._implied(slice(None))
        self._assign_places()
        while archive.size < self._archived_size():
            archive.append(np.zeros((0, 0)))
        head, spread = np.arange(2 * self._head), self._local.columns(carriers)
        rows = np.concatenate([head, rows_of(self._pairs[slots])])
        archived = np.concatenate([head, self._archived_rows(slots)])
        if C.shape[1] < archive.size:
            C = np.pad(C, ((0, 0), (0, archive.size - C.shape[1])))
        C, block = np.asfortranarray(C), self._local.blocks(rows)
        archive.submit(Change(C, spread[carriers], archived, spread[rows], block))

    def _assign_places(self) -> None:
        """Give each local landmark a pair of the archive."""
        homeless = np.flatnonzero((self._pairs > 0) & (self._places == 0))
        spare = np.arange(self._head, self._archived_size() // 2 + len(homeless))
        self._places[homeless] = without(spare, self._places)[: len(homeless)]

    def _archived_size(self) -> int:
        return 2 * max(self._head, self._places.max(initial=0).item() + 1)

    def _all_points(self) -> Array:
        points, slots = self._points.copy(), without(np.arange(len(self._points)), self._free)
        points[slots] = self.points(slots)
        return points


class Export:
    """The whole covariance at one moment: the robot's states, padded to pairs, then landmarks."""

    def __init__(self, frozen: Belief, slots: Slots) -> None:
        self._frozen, self.slots = frozen, slots
        self._is_settled = False
        self.size = frozen._archived_size()
        self.panel_count = -(-self.size // PANEL)

    def panel(self, k: int) -> Array:
        """Return the k-th run of rows of the lower triangle, up to its diagonal."""
        if not self._is_settled:
            self._frozen._submit()
            self._is_settled = True
        return self._frozen._archive.panel(k)[: self.size - k * PANEL, : self.size]

    def dense(self, slots: Array, states: int = 0) -> Array:
        """Return the covariance of the robot's first so many states, and some landmarks."""
        lower = np.zeros((self.size, self.size))
        for k in range(self.panel_count):
            lower[k * PANEL : (k + 1) * PANEL, : (k + 1) * PANEL] = self.panel(k)
        places = self.slots.places[slots]
        rows = np.append(np.arange(states), rows_of(places))
        dense = (lower + np.tril(lower, -1).T)[np.ix_(rows, rows)]
        for k in np.flatnonzero(places == 0).tolist():
            own = slice(states + 2 * k, states + 2 * k + 2)
            dense[own] = dense[:, own] = 0.0
            dense[own, own] = self.slots.given[slots[k]]
        return dense
