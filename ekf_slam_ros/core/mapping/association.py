"""Which landmark is each detection of? Maximum likelihood, or the whole scan at once.

The joint method scores a hypothesis, one landmark or none for each detection, by how much better
it explains the scan than chance does. Like JCBB (Neira and Tardós, 2001) it uses the correlations
between the predictions. Unlike JCBB it keeps a beam of hypotheses: that bounds the work, and
gives the probability of each match, so that doubtful ones can be skipped.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, wrap
from ekf_slam_ros.core.models.sightings import Expected

NONE = -1
SKIP = -2
"""In place of a landmark: the detection is of none, or is neither matched nor new."""
TRACKED = 1.5  # s since its last sighting, within which a landmark is expected again
# How many times likelier than mere density suggests it is that a detection near a landmark is of it
TRUST_TRACKED, TRUST_PROVISIONAL = 100.0, 10.0
CERTAINTY = 0.9  # the probability that a match needs
BEAM = 32  # hypotheses
SEARCH_DEPTH = 24  # detections; the rest of a scan is matched only where it is beyond doubt
SEARCH_WIDTH = 6  # landmarks for each detection
NEGLIGIBLE = 9.0  # log-odds behind the best hypothesis
ENOUGH = math.log(CERTAINTY / (1 - CERTAINTY))
BEYOND_DOUBT = ENOUGH + 2.3
LEAP = 6.5
"""The log-odds for a match that would move the estimate by far more than the sensor's noise."""
SHORT_LEAP = 3.0  # squared standard deviations
SHARP, FAR_MORE = 2.0, 20.0  # times the noise's variance
LOOP = 8  # landmarks mapped since one was last seen, after which new ones are to be expected
VAGUE_COST = 1.8
"""Log-odds that each detection among vague landmarks must earn: they may not be in view at all."""


class Pairings(NamedTuple):
    """Each detection, along the first axis, against each landmark."""

    residuals: Array
    """(range, bearing) along the last axis."""
    variances: Array
    """The sensor's noise, by detection."""
    distances: Array
    """Squared Mahalanobis distances; infinite where the two cannot be one."""
    peaks: Array
    """The log-odds against chance that a perfect fit would have."""
    chance: Array
    """The log density of a detection that is not of this landmark."""
    vague: Array
    """Where the prediction is so uncertain that even a perfect fit would prove too little."""

    def odds(self) -> Array:
        """Return the log-odds of each pairing against chance."""
        return self.peaks - self.distances / 2


def beyond_new_ground(births: Array, last_seen: Array) -> Array:
    """Tell which landmarks would close a loop, given when all of the map's were born."""
    if len(births) < LOOP:
        return np.zeros(len(last_seen), bool)
    return last_seen < np.partition(births, -LOOP)[-LOOP]


def pair_up(
    measured: tuple[Array, Array],
    expected: Expected,
    chance: Array,
    allowed: Array | None,
    tracked: Array,
    looped: Array | bool = False,
) -> Pairings:
    """Set rows of (range, bearing) and their variances against what each landmark predicts.

    A ``tracked`` landmark was seen a moment ago, so matching it is never a leap. A ``looped`` one
    lies beyond new ground, where a detection that is far from it may well be new too.
    """
    values, variances = measured
    residuals = values[:, None] - expected.values
    residuals[..., 1] = wrap(residuals[..., 1])
    distances, log_peaks = _fit(residuals, expected.covariances, variances[:, None])
    if allowed is not None:
        distances[~allowed] = np.inf
    sharpest = -np.log(FAR_MORE * math.tau * np.sqrt(variances.prod(axis=1)))
    ratios = expected.covariances.diagonal(axis1=1, axis2=2) / variances[:, None]
    # A drift along a row of landmarks shows in the range alone.
    loose = (log_peaks < sharpest[:, None]) | (ratios[..., 0] > FAR_MORE)
    needed = np.where(loose & ~tracked, LEAP, BEYOND_DOUBT)
    # A prediction that is as sharp as the sensor will never get better, however noisy that is.
    needed[ratios.max(axis=2) < SHARP] = -np.inf
    peaks = log_peaks - chance
    vague = peaks < needed
    if np.any(looped):
        far = (residuals**2 / variances[:, None]).sum(axis=2) > FAR_MORE
        vague |= far & looped & ~tracked & (peaks - distances / 2 < LEAP)
    return Pairings(residuals, variances, distances, peaks, chance, vague)


def most_likely(pairings: Pairings, gate: float) -> Array:
    """Give each detection its most likely landmark, the surest first, and each landmark once."""
    matches, taken = np.full(len(pairings.distances), NONE), set()
    detections, landmarks = np.nonzero(pairings.distances < gate)
    order = np.argsort(-pairings.odds()[detections, landmarks], kind="stable")
    for detection, landmark in zip(detections[order], landmarks[order], strict=True):
        if matches[detection] == NONE and landmark not in taken:
            matches[detection] = landmark
            taken.add(landmark)
    return matches


def jointly_likely(pairings: Pairings, gate: float, joint: Callable[[Array], Array]) -> Array:
    """Return the matches that are near certain, given the whole scan.

    ``joint`` gives the covariance of some landmarks' predictions, if a search is needed.
    """
    odds = np.where(pairings.distances < gate, pairings.odds(), -np.inf)
    gated = odds > -np.inf
    best, choices = odds.argmax(axis=1), gated.sum(axis=1)
    surest = odds.max(axis=1)
    alone = (choices == 1) & (gated.sum(axis=0)[best] == 1)
    alone &= ~pairings.vague[np.arange(len(best)), best]
    matches = np.where(alone & (surest > BEYOND_DOUBT), best, NONE)
    doubtful = (choices > 0) & (matches == NONE)
    if not doubtful.any():
        return matches

    # A few sure matches pin the pose down; then come the doubtful ones, the likeliest first.
    order = np.argsort(-surest, kind="stable")
    sure = order[matches[order] != NONE][:4]
    searched = np.concatenate([sure, order[doubtful[order]]])[:SEARCH_DEPTH]
    options = [np.argsort(-odds[i])[: min(choices[i], SEARCH_WIDTH)] for i in searched]
    landmarks = np.flatnonzero(np.bincount(np.concatenate(options)))
    beam = _Beam(joint(landmarks), len(searched))
    for i, own in zip(searched, options, strict=True):
        residuals, chance = pairings.residuals[i, own], pairings.chance[i, own]
        beam.extend(np.searchsorted(landmarks, own), residuals, pairings.variances[i], chance, gate)
    agreed, gains = beam.agreed()
    agreed = np.where(agreed == NONE, NONE, landmarks[agreed])

    # Among many vague landmarks, some few always line up with some of the detections.
    # Where landmarks stand in rows, so does the next one along: a long leap is left to `places`.
    chosen = searched, np.where(agreed == NONE, best[searched], agreed)
    vague, distances = pairings.vague[chosen], pairings.distances[chosen]
    too_far = distances[vague & (agreed != NONE)].min(initial=np.inf) > SHORT_LEAP
    if too_far or (gains[vague] - VAGUE_COST).sum() < LEAP - VAGUE_COST:
        agreed[vague] = NONE
    matches[searched] = agreed
    return matches


def contested(pairings: Pairings, matches: Array, gate: float, precise: Array | bool) -> Array:
    """Tell which unmatched detections lie too near a free landmark to start a new one.

    Only ``precise`` pairings count. A landmark so uncertain that chance would fit it does not stop
    a new one: if the two are the same, a constellation will show it.
    """
    rivals = (pairings.distances < gate) & precise
    rivals[:, matches[matches != NONE]] = False
    return (matches == NONE) & rivals.any(axis=1)


class _Beam:
    """The best hypotheses so far, each with the predictions conditioned on its own matches."""

    def __init__(self, covariance: Array, depth: int) -> None:
        self._covariance = covariance.reshape(len(covariance), -1, 2)
        self._scores = np.zeros((1, depth + 1))
        """Each hypothesis's log-odds after each detection."""
        self._choices = np.full((1, depth), NONE)
        self._factors = np.zeros((1, len(covariance), 2 * depth))
        """W, so that the conditional covariance is Σ - W Wᵀ."""
        self._white = np.zeros((1, 2 * depth))
        """e, so that the predictions have moved by W e."""
        self._level = 0

    def extend(
        self, options: Array, residuals: Array, variances: Array, chance: Array, gate: float
    ) -> None:
        """Try each of one detection's landmarks, and none, in every hypothesis."""
        count, level = len(self._scores), self._level
        rows = 2 * options[:, None] + np.arange(2)
        own = self._factors[:, rows]
        covariances = self._covariance[rows, options[:, None]] - own @ own.swapaxes(2, 3)
        residuals = residuals - (own @ self._white[:, None, :, None])[..., 0]
        distances, log_peaks = _fit(residuals, covariances, variances)
        free = (self._choices[:, :, None] != options).all(axis=1)
        gains = np.where(free & (distances < gate), log_peaks - distances / 2 - chance, -np.inf)
        scores = (self._scores[:, level, None] + np.column_stack([gains, np.zeros(count)])).ravel()

        kept = np.argsort(-scores)[:BEAM]
        kept = kept[scores[kept] > scores[kept[0]] - NEGLIGIBLE]
        parents, picks = np.divmod(kept, len(options) + 1)
        self._scores, self._choices = self._scores[parents], self._choices[parents]
        self._scores[:, level + 1] = scores[kept]
        self._factors, self._white = self._factors[parents], self._white[parents]
        self._level += 1

        matched = np.flatnonzero(picks < len(options))
        parents, picks = parents[matched], picks[matched]
        self._choices[matched, level] = options[picks]
        whiten = _inverse_roots(covariances[parents, picks], variances)
        columns = self._covariance[:, options[picks]].swapaxes(0, 1)
        columns = columns - self._factors[matched] @ own[parents, picks].swapaxes(1, 2)
        new = slice(2 * level, 2 * level + 2)
        self._factors[matched, :, new] = columns @ whiten.swapaxes(1, 2)
        self._white[matched, new] = (whiten @ residuals[parents, picks, :, None])[..., 0]

    def agreed(self) -> tuple[Array, Array]:
        """Return the best hypothesis less the matches that others dispute, and each one's gain."""
        weights = np.exp(self._scores[:, -1] - self._scores[0, -1])
        support = weights @ (self._choices == self._choices[0]) / weights.sum()
        return np.where(support >= CERTAINTY, self._choices[0], NONE), np.diff(self._scores[0])


def _fit(residuals: Array, covariances: Array, variances: Array) -> tuple[Array, Array]:
    """Return squared Mahalanobis distances, and the log of each density's highest value."""
    a, c = covariances[..., 0, 0] + variances[..., 0], covariances[..., 1, 1] + variances[..., 1]
    b, x, y = covariances[..., 0, 1], residuals[..., 0], residuals[..., 1]
    determinant = np.maximum(a * c - b * b, 1e-300)
    distances = (c * x * x + (a * y - 2 * b * x) * y) / determinant
    return distances, -0.5 * np.log(math.tau**2 * determinant)


def _inverse_roots(covariances: Array, variances: Array) -> Array:
    """Return L⁻¹ for each L Lᵀ = covariance + noise."""
    a, c = covariances[:, 0, 0] + variances[0], covariances[:, 1, 1] + variances[1]
    slope = covariances[:, 0, 1] / a
    roots = np.zeros_like(covariances)
    roots[:, 0, 0] = a**-0.5
    roots[:, 1, 1] = np.maximum(c - slope * slope * a, variances[1]) ** -0.5
    roots[:, 1, 0] = -slope * roots[:, 1, 1]
    return roots
