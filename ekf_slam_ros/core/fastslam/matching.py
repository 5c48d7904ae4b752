"""How detections fit the landmarks of each particle, and maximum-likelihood association.

Candidate pairs of a detection and a slot are the same for all particles. Arrays have a row for each
pair and a column for each particle, and each particle picks its own rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.fastslam.ellipses import Ellipses, squared
from ekf_slam_ros.core.fastslam.maps import Maps
from ekf_slam_ros.core.fastslam.robots import Poses
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.constellation import compatible
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import Association

MAX_CANDIDATES = 6  # landmarks that one detection without id is compared with


class Candidates(NamedTuple):
    """The index of each pair's detection, its landmark's slot, and whether an id paired them."""

    detections: Array
    slots: Array
    named: Array


class Comparison(NamedTuple):
    """The measurement model at each pair, turned to the map's axes and scaled to metres.

    In these coordinates the Jacobian by the landmark is the identity.
    """

    residuals: Array
    noise: Ellipses
    gradients: Array
    """Of range and bearing, as complex vectors in the map."""


class Matches(NamedTuple):
    """What each particle makes of a scan."""

    pairs: Candidates
    fit: Comparison
    covariances: Ellipses
    """Of the residuals, if the pose were exact."""
    effects: Array
    """How each of the pose's three errors would change the residuals: (3, pairs, particles)."""
    chosen: Array
    unmatched: Array
    """Which detections a particle chose no pair for: (detections, particles)."""
    nearest: Array
    """For each detection, the squared distance to the nearest landmark that is free for it."""


def _compare(seen: Sightings, pairs: Candidates, maps: Maps, poses: Poses) -> Comparison:
    """Return how far each detection lies from where each particle expects it."""
    which = pairs.detections[:, None]
    headings = np.exp(1j * poses.yaws)
    sensors, axes = poses.positions + seen.origins[which] * headings, seen.axes[which] * headings
    predicted = seen.model.predict((maps.means[pairs.slots] - sensors) * axes.conj(), ())
    ranges, gradients = predicted.values[..., 0], predicted.gradients * axes[..., None]
    errors = seen.model.residuals(seen.values[which], predicted.values)
    along = gradients[..., 0]
    along[along == 0] = 1.0  # A landmark that lies exactly at the sensor has no direction.
    residuals = along * (errors[..., 0] + 1j * (ranges * errors[..., 1]))
    noise = Ellipses.along(along, seen.variances[which, 0], seen.variances[which, 1] * ranges**2)
    return Comparison(residuals, noise, gradients)


def associate(
    seen: Sightings, near: Array, maps: Maps, poses: Poses, gates: Association
) -> Matches:
    """Match detections by their ids, or else to the likeliest of the slots ``near``."""
    known = maps.register.slots
    named = [(i, known[name]) for i, name in enumerate(seen.ids) if name in known]
    rows = np.array(named, int).reshape(-1, 2)
    if len(near):
        rows = np.concatenate([rows, _candidates(seen, near, maps, poses, gates.new_gate)])
    pairs = Candidates(rows[:, 0], rows[:, 1], np.arange(len(rows)) < len(named))

    fit = _compare(seen, pairs, maps, poses)
    covariances = maps.covariances(pairs.slots).plus(fit.noise)
    levers = 1j * (maps.means[pairs.slots] - poses.positions)
    effects = poses.shifts[:, None] + poses.turns[:, None, None] * levers
    doubt = covariances.plus(Ellipses.spanned(effects, axis=0))
    counts = maps.counts[pairs.slots]
    distances = np.where(counts > 0, doubt.distance(fit.residuals), np.inf)

    # An id is evidence in itself, so it gets the wider gate.
    gate = np.where(pairs.named, gates.new_gate, gates.match_gate)
    chosen = distances <= gate[:, None]
    nearest = np.full((len(seen.ids), len(poses.yaws)), np.inf)
    if len(set(pairs.detections.tolist())) == len(set(pairs.slots.tolist())) == len(rows):
        nearest[pairs.detections] = distances  # Nothing competes.
    else:
        # A landmark that was seen often is likelier to be seen again, so duplicates starve.
        costs = distances + np.log(doubt.determinant() / fit.noise.determinant())
        costs -= 2 * np.log(np.maximum(counts, 1))
        costs[~pairs.named] += 1e3  # A detection with the landmark's id comes first.
        chosen = _best_of_both(np.where(chosen, costs, np.inf), pairs)
        distances[_least(~chosen, pairs.slots) < ~chosen] = np.inf  # Taken by another detection.
        nearest[pairs.detections] = _least(distances, pairs.detections)
    unmatched = np.ones(nearest.shape, bool)
    pair, particle = np.nonzero(chosen)
    unmatched[pairs.detections[pair], particle] = False
    return Matches(pairs, fit, covariances, effects, chosen, unmatched, nearest)


def _candidates(seen: Sightings, near: Array, maps: Maps, poses: Poses, gate: float) -> Array:
    """Return the rows of (detection without id, slot) that could pass some particle's gate."""
    which = np.array([i for i, name in enumerate(seen.ids) if name is None])
    local = (maps.means[near] - poses.positions) * np.exp(-1j * poses.yaws)
    centres, shares = maps.centres(near, local, np.ones(len(poses.yaws)))
    held = shares > 0
    scatter = np.sqrt((squared(local - centres[:, None]) * held).max(axis=1))
    # Each term is the trace of a covariance, and so a bound on its longest axis.
    pose = 2 * squared(poses.shifts[:, 0]).sum() + 2 * squared(centres) * (poses.turns**2).sum()
    variances = 2 * (maps.sizes[near] * held).max(axis=1) + pose + 2 * seen.spreads()[which, None]

    gaps = np.abs(seen.points()[which, None] - centres)
    possible = gaps < scatter + np.sqrt(gate * variances)
    kinds, own = maps.register.kinds(seen.signatures)[which, None], maps.register.kind[near]
    possible &= compatible(kinds, own)
    if possible.sum(axis=1).max() > MAX_CANDIDATES:
        gaps[~possible] = np.inf
        possible &= gaps.argsort(axis=1).argsort(axis=1) < MAX_CANDIDATES
    detections, slots = np.nonzero(possible)
    return np.column_stack([which[detections], near[slots]])


def _best_of_both(costs: Array, pairs: Candidates) -> Array:
    """Pick the pairs that are the cheapest both of their detection and of their landmark."""
    costs = costs + 1e-9 * np.arange(len(costs))[:, None]  # Breaks ties.
    best = np.minimum(_least(costs, pairs.detections), _least(costs, pairs.slots))
    return (costs == best) & np.isfinite(costs)


def _least(values: Array, groups: Array) -> Array:
    """Return, for each row, the least of the rows in its group."""
    order = np.argsort(groups, kind="stable")
    ordered = groups[order]
    firsts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    return np.minimum.reduceat(values[order], firsts)[np.searchsorted(ordered[firsts], groups)]
