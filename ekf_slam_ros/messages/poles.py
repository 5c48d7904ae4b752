"""Landmarks in a laser scan: reflectors by their intensity, round poles by their shape.

Each function takes the beams in the order of the sweep, with NaN or infinity for no return, and
gives the range and bearing of each centre, and the fractional index of the beam through it.
"""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.geometry import Array, wrap
from ekf_slam_ros.core.parameters import LaserPoles

Centres = tuple[Array, Array, Array]

FIT_STEPS = 4
SHADOW_BEAMS = 3  # Lasers lose up to this many returns at an edge.
CLEARANCE = 8  # radii
ODDS_OF_FLAT = 100
MAX_MISFIT = 2.0  # root-mean-square distance from the circle, in units of the range noise


def reflectors(angles: Array, ranges: Array, intensities: Array, settings: LaserPoles) -> Centres:
    """Return the reflectors: narrow groups of returns that reach ``min_intensity`` and exceed 0."""
    with np.errstate(invalid="ignore"):
        bright = (intensities > 0) & (intensities >= settings.min_intensity)
        beams = np.flatnonzero(bright & (ranges > 0) & (ranges < math.inf))
    if not len(beams):
        return np.empty(0), np.empty(0), np.empty(0)
    increment, radius = _increment(angles), settings.pole_radius
    # Neighbours are told by distance, since dark beams may lie between: some lasers interlace
    # two sweeps. The last return may be the first one's neighbour, across the seam.
    points = ranges[beams] * np.exp(1j * angles[beams])
    reach = 2 * radius + 5 * settings.range_noise + 2.5 * abs(increment) * ranges[beams]
    starts = np.flatnonzero(np.abs(points - np.roll(points, 1)) > reach)
    starts = starts if len(starts) else np.zeros(1, int)
    found = []
    for run in np.split(np.roll(points, -starts[0]), starts[1:] - starts[0]):
        distance, offsets = np.abs(run).mean(), np.angle(run / run[0])
        # A bright target also lights the beams beside it, and is often a little over size.
        width = (np.ptp(offsets) - 2 * abs(increment)) * distance
        if width <= 4 * radius + 3 * settings.range_noise:
            # A lone return is from the nearest point; several lie πr/4 before the centre.
            depth = radius * (1 if len(run) == 1 else math.pi / 4)
            found.append((distance + depth, np.angle(run[0]) + offsets.mean()))
    distances, bearings = np.array(found).reshape(-1, 2).T
    centre = (angles[0] + angles[-1]) / 2
    bearings = centre + wrap(bearings - centre)
    return distances, bearings, (bearings - angles[0]) / (increment or 1.0)


def poles(angles: Array, ranges: Array, settings: LaserPoles) -> Centres:
    """Return the round poles of ``pole_radius`` that stand whole before their background."""
    sweep = _Sweep(angles, ranges, settings)
    firsts, ends = _silhouettes(sweep, settings)
    if not len(firsts):
        return np.empty(0), np.empty(0), np.empty(0)
    # A row for each candidate, turned so that its middle beam is the x axis.
    counts, middles = ends - firsts, (firsts + ends - 1) / 2
    used = np.arange(counts.max()) < counts[:, None]
    beams = np.where(used, firsts[:, None] + np.arange(counts.max()), firsts[:, None])
    points = sweep.ranges[beams] * np.exp(1j * sweep.step * (beams - middles[:, None]))
    weights = used / counts[:, None]
    centres, misfit = _fit_circles(points, weights, settings, sweep.step)
    round_ = misfit <= MAX_MISFIT * settings.range_noise
    round_ &= ~_flat(points, weights, misfit * np.sqrt(counts), counts, settings)
    centres, middles = centres[round_], middles[round_]
    return sweep.centres(np.abs(centres), middles + np.angle(centres) / sweep.step)


def _increment(angles: Array) -> float:
    return float(angles[-1] - angles[0]) / (len(angles) - 1) if len(angles) > 1 else 0.0


class _Sweep:
    """A scan cut into runs of neighbouring returns from one surface."""

    def __init__(self, angles: Array, ranges: Array, settings: LaserPoles) -> None:
        self._angles, size = angles, len(ranges)
        self._increment = _increment(angles)
        self.step = abs(self._increment)
        with np.errstate(invalid="ignore"):
            ranges = np.where(ranges > 0, ranges, np.inf).astype(float)
            jump = settings.pole_radius + 5 * settings.range_noise
            joined = np.abs(ranges - np.roll(ranges, 1)) <= jump  # each beam to the one before
        self.closed = size * self.step > math.tau - 1.5 * self.step
        # A full circle is cut where no run is, so that a pole on the seam stays whole.
        self._shift = int(np.argmin(joined)) if self.closed else 0
        self.ranges, joined = np.roll(ranges, -self._shift), np.roll(joined, -self._shift)
        joined[:1] = False
        seen = np.isfinite(self.ranges)
        self.firsts = np.flatnonzero(seen & ~joined)
        self.ends = np.flatnonzero(seen & ~np.roll(joined, -1)) + 1

    def centres(self, distances: Array, beams: Array) -> Centres:
        """Return centres from their distances and their fractional indices into `ranges`."""
        if not len(beams):
            return distances, beams, beams
        beams = (beams + self._shift + 0.5) % len(self.ranges) - 0.5
        return distances, self._angles[0] + self._increment * beams, beams


def _silhouettes(sweep: _Sweep, settings: LaserPoles) -> tuple[Array, Array]:
    """Return the runs that are as wide as a pole, with open space on both sides."""
    firsts, ends, size = sweep.firsts, sweep.ends, len(sweep.ranges)
    keep = ends - firsts >= settings.min_points
    if not sweep.closed:
        keep &= (firsts > 0) & (ends < size)  # The edge of the view may cut a wall.
    firsts, ends, radius = firsts[keep], ends[keep], settings.pole_radius
    if not (len(firsts) and sweep.step):
        return firsts[:0], ends[:0]
    distance = sweep.ranges[(firsts + ends) // 2] + radius
    expected = 2 * np.arcsin(radius / distance) / sweep.step
    # Real beams have a width, so one that grazes the pole may or may not return.
    keep = np.abs(ends - firsts - expected) <= 1.5 + 0.15 * expected
    returns = np.flatnonzero(np.isfinite(sweep.ranges))
    for edge, outwards in ((firsts, -1), (ends - 1, 1)):
        beyond = returns[(np.searchsorted(returns, edge) + outwards) % len(returns)]
        gap = (beyond - edge) * outwards % size
        own, other = sweep.ranges[edge], sweep.ranges[beyond]
        apart = np.abs(other * np.exp(1j * gap * sweep.step) - own)
        # Where the next return is nearer, this is the edge of its shadow. Where it is close by,
        # after beams with no return, this is a piece of the same wall.
        behind = other > own + radius + 5 * settings.range_noise
        alone = (beyond >= firsts) & (beyond < ends)
        keep &= behind | alone | ((gap > SHADOW_BEAMS) & (apart > CLEARANCE * radius))
    return firsts[keep], ends[keep]


def _fit_circles(
    points: Array, weights: Array, settings: LaserPoles, step: float
) -> tuple[Array, Array]:
    """Fit a circle of known radius to each row by Gauss-Newton. Return centres and misfits."""
    radius = settings.pole_radius
    centres = (weights * np.abs(points)).sum(axis=1) + radius * math.pi / 4 + 0j
    # The silhouette puts the centre within half a beam of the x axis: one more measurement.
    pull = (settings.range_noise / (0.25 * step * centres.real)) ** 2 * weights[:, 0]
    for _ in range(FIT_STEPS):
        spokes = points - centres[:, None]
        errors, normals = np.abs(spokes) - radius, np.exp(1j * np.angle(spokes))
        xx, xy = (weights * normals.real**2).sum(1), (weights * normals.real * normals.imag).sum(1)
        xx, yy = xx + 1e-9, 1 - xx + pull
        push = (weights * errors * normals).sum(axis=1) - 1j * pull * centres.imag
        move = yy * push.real - xy * push.imag + 1j * (xx * push.imag - xy * push.real)
        centres = centres + move / (xx * yy - xy**2)
    errors = np.abs(points - centres[:, None]) - radius
    return centres, np.sqrt((weights * errors**2).sum(axis=1))


def _flat(
    points: Array, weights: Array, circle_error: Array, counts: Array, settings: LaserPoles
) -> Array:
    """Tell the rows that a straight line explains clearly better than the circle does."""
    spread = points - (weights * points).sum(axis=1, keepdims=True)
    across = (weights * np.abs(spread) ** 2).sum(1) - np.abs((weights * spread**2).sum(1))
    line, circle = counts * across / 2, circle_error**2  # sums of squares
    # The first test takes the stated noise; the second holds whatever the noise is.
    by_ratio = (counts > 2) & (circle > line * ODDS_OF_FLAT ** (2 / np.maximum(counts - 2, 1)))
    return (circle - line > (2 * settings.range_noise) ** 2) | by_ratio
