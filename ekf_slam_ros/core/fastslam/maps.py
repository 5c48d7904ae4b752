"""The particles' maps: a 2x2 filter for each landmark in each particle, and a landmark's life.

The arrays have a row for each slot of the register and a column for each particle. A particle
holds a landmark where its count of sightings is above zero, so the maps can differ.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.fastslam.ellipses import Ellipses
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.life import CREDIT, GRACE, MAX_PROVISIONAL
from ekf_slam_ros.core.mapping.register import LONG_AGO, Register
from ekf_slam_ros.core.parameters import Parameters

MAX_FILTERS = 20_000_000  # landmarks times particles: about 1 GB
TWIN_CREDIT = 0.4  # s
_FIELDS = {
    "means": complex,
    "sizes": float,
    "shapes": complex,
    "counts": np.int32,
    "seen": float,
    "credit": float,
}

Cells = tuple[Array, Array]
"""Paired slots and particles."""


class Maps:
    """Every particle's landmarks. No two particles ever share memory."""

    means: Array
    sizes: Array
    shapes: Array
    counts: Array
    seen: Array
    """When each was last matched."""
    credit: Array
    """Seconds for which each may still go unseen while in view."""

    def __init__(self, parameters: Parameters) -> None:
        self._settings, self._particles = parameters.landmarks, parameters.fastslam.particles
        self.limit = min(self._settings.limit, MAX_FILTERS // self._particles)
        self.register = Register()
        for name, kind in _FIELDS.items():
            setattr(self, name, np.zeros((0, self._particles), kind))

    def covariances(self, where: Array | Cells) -> Ellipses:
        """Return the covariances in some slots, or in some cells."""
        return Ellipses(self.sizes[where], self.shapes[where])

    def confirmed(self, where: Any) -> Array:
        """Tell which landmarks were seen often enough to be on their particle's map."""
        return self.counts[where] >= self._settings.confirm_after

    def open_slots(
        self, ids: Sequence[Label | None], signatures: Sequence[Label | None], t: float
    ) -> Array:
        """Return a slot for each new landmark. No particle holds them yet."""
        register = self.register
        free = np.flatnonzero(~register.alive)[: len(ids)]
        slots = np.concatenate([free, len(register.alive) + np.arange(len(ids) - len(free))])
        register.enter(slots, ids, register.kinds(signatures), t)
        register.provisional.update(dict.fromkeys(slots.tolist(), 0))
        if (extra := len(register.alive) - len(self.counts)) > 0:
            for name in _FIELDS:
                setattr(self, name, np.pad(getattr(self, name), ((0, extra), (0, 0))))
        return slots

    def start(self, cells: Cells, points: Array, noise: Ellipses, t: float) -> None:
        """Begin landmarks at their first sighting."""
        self.counts[cells], self.credit[cells] = 0, GRACE
        self._store(cells, points, noise, t)

    def update(self, cells: Cells, residuals: Array, noise: Ellipses, t: float) -> None:
        """Make the Kalman update of landmarks. Residuals and noise are along the map's axes."""
        prior = self.covariances(cells)
        means = self.means[cells] + prior.times(prior.plus(noise).solve(residuals))
        self._store(cells, means, prior.fused(noise), t)

    def resample(self, parents: Array) -> None:
        """Give each particle its own copy of its parent's map."""
        for name in _FIELDS:
            setattr(self, name, getattr(self, name).take(parents, axis=1))

    def centres(self, slots: Array, values: Array, weights: Array) -> tuple[Array, Array]:
        """Return the mean of values over the particles that hold each slot, and their shares."""
        shares = (self.counts[slots] > 0) * (weights + 1e-300)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        return (shares * values).sum(axis=1), shares

    def charge(self, slots: Array, in_view: Array, since: float, elapsed: float) -> int:
        """Book time as watched or missed, remove what has run out of credit, and count those."""
        held, lately = self.counts[slots] > 0, self.seen[slots] > since
        change = np.where(lately, CREDIT * elapsed, -elapsed * in_view[:, None])
        credit = np.minimum(self.credit[slots] + change, self._settings.forget_after)
        gone = held & (credit < 0)
        self.credit[slots] = credit
        self.counts[slots] *= ~gone
        return int(gone.all(axis=1, where=held)[held.any(axis=1)].sum())

    def suspect_twins(self, slots: Array, points: Array, in_view: Array, since: float) -> None:
        """Cut the credit of each landmark that a new neighbour has taken the place of.

        After a loop, drift can put a landmark outside its gate, and it is mapped again. The old
        one is then in view, and has not been seen since the new one beside it was born.
        """
        lately = (self.seen[slots] > since) & self.confirmed(slots)
        old = np.flatnonzero(in_view & ~lately.all(axis=1))
        if not len(old):
            return
        gaps = np.abs(points[old, None] - points)
        gaps[np.arange(len(old)), old] = np.inf
        neighbours = gaps.argmin(axis=1)
        born = self.register.born[slots[neighbours], None]
        replaced = lately[neighbours] & (self.seen[slots[old]] < born)
        credit = self.credit[slots[old]]
        self.credit[slots[old]] = np.where(replaced, np.minimum(credit, TWIN_CREDIT), credit)

    def expire(self, before: float) -> None:
        """Drop provisional landmarks that were last seen before a time.

        One with an id waits however long it takes, unless too many are waiting.
        """
        register = self.register
        waiting = [slot for slot in register.provisional if register.identified[slot]]
        due = register.alive & ~register.identified
        due[waiting[:-MAX_PROVISIONAL]] = True
        slots = np.flatnonzero(due)
        self.counts[slots] *= self.confirmed(slots) | (self.seen[slots] >= before)
        register.strike(slots[~self.counts[slots].any(axis=1)])

    def landmarks(self, weights: Array) -> list[Landmark]:
        """Return the best particle's landmarks, each averaged over the particles that hold it."""
        register, best = self.register, weights.argmax()
        slots = np.array(list(register.names), int)
        slots = slots[self.confirmed((slots, best))]
        points, shares = self.centres(slots, self.means[slots], weights)
        spread = Ellipses.spanned(np.sqrt(shares) * (self.means[slots] - points[:, None]), axis=1)
        own = Ellipses(*((shares * part).sum(axis=1) for part in self.covariances(slots)))
        covariances = own.plus(spread).matrices()
        return register.landmarks(slots, points, covariances, self.counts[slots, best])

    def load(self, landmarks: Sequence[Landmark]) -> None:
        """Give every particle the same landmarks."""
        ids = [landmark.id if landmark.identified else None for landmark in landmarks]
        slots = self.open_slots(ids, [landmark.signature for landmark in landmarks], LONG_AGO)
        for slot, landmark in zip(slots.tolist(), landmarks, strict=True):
            self.means[slot] = complex(landmark.x, landmark.y)
            self.sizes[slot], self.shapes[slot] = Ellipses.of(np.asarray(landmark.covariance))
            self.counts[slot] = max(landmark.sightings, self._settings.confirm_after)
            self.seen[slot], self.credit[slot] = LONG_AGO, self._settings.forget_after
            self.register.confirm(slot, landmark.id)

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return JSON values, and copies of the arrays."""
        header, columns = self.register.snapshot()
        return header, columns | {f"map_{name}": getattr(self, name).copy() for name in _FIELDS}

    def restore(self, header: dict[str, Any], arrays: Mapping[str, Array]) -> None:
        """Continue from a snapshot."""
        self.register.restore(header, arrays)
        shape = len(self.register.alive), self._particles
        for name, kind in _FIELDS.items():
            setattr(self, name, np.array(arrays[f"map_{name}"], kind).reshape(shape))

    def _store(self, cells: Cells, means: Array, covariances: Ellipses, t: float) -> None:
        self.means[cells], self.seen[cells] = means, t
        self.sizes[cells], self.shapes[cells] = covariances
        self.counts[cells] += 1
        for slot in self.register.provisional.keys() & set(cells[0].tolist()):
            if self.confirmed(slot).any():
                self.register.confirm(slot)
