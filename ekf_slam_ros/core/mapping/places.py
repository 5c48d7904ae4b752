"""Have we been here before? This closes loops, and finds a robot that is lost.

A wrong answer cannot be undone. So each fit of the young landmarks onto old ones is scored by
their shape, by the odometry, and by what is *not* seen: landmarks of either side that the other
looked at and did not find. It must beat chance and every rival, or wait for more landmarks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, Pose, inverse, transform
from ekf_slam_ros.core.indices import without
from ekf_slam_ros.core.mapping import leaps
from ekf_slam_ros.core.mapping.constellation import (
    GATE,
    Fit,
    Sky,
    compatible,
    differ,
    fit_known,
    outstanding,
)
from ekf_slam_ros.core.mapping.leaps import Leap, Pairs
from ekf_slam_ros.core.mapping.view import View

ODDS = 5.0  # the log-odds against chance that a fit needs
MARGIN = 3.0  # and against every other fit
ELSEWHERE = 9.0  # the margin while lost in SLAM, where ground not yet mapped may look the same
UNSEEN = math.log(0.15)  # how often a landmark is missing from ground that was looked at
EXPECTED = 4.0  # standard deviations by which any loop may move the robot
VERY_NEAR = 1.8  # standard deviations
FARTHEST = 20.0  # standard deviations within which old landmarks are sought, short of a mishap
LOOKALIKES = 300  # landmarks among which a pattern must be unique
PATTERN = 8  # landmarks, of which all but one do not fit twice by chance
WEIGHED = 6  # fits
LOOSE = 25.0  # times the landmarks' own variance, from which a drift can explain a lone id
NO_COINCIDENCE = 0.0  # log of 1/m²: the density that a lone id needs, if the robot may be anywhere


class Causes(NamedTuple):
    """How likely each cause of a gap is, before the gap is seen."""

    drift: float
    slip: float
    carried: float


USUAL, AFTER_MISHAP = Causes(1.0, 1e-6, 1e-6), Causes(0.3, 0.2, 0.5)
NOWHERE = Causes(1e-300, 1e-300, 1.0)
"""For a robot that was never placed."""


class Patch(NamedTuple):
    """Some landmarks, as complex points."""

    slots: Array
    points: Array
    kinds: Array
    variances: Array
    """The sensor's, along one axis."""
    eyes: Array
    axes: Array
    """Where the sensor stood and faced when it first saw each; 0 for no axis that is known."""

    def take(self, which: Array) -> Patch:
        """Return some of them."""
        return Patch(*(column[which] for column in self))


class Question(NamedTuple):
    """All that the search needs. Fits have indices of ``young`` and ``old``."""

    young: Patch
    """The youngest first."""
    old: Patch
    around: Patch
    """All that is mapped around the robot, by its present reckoning."""
    allowed: Array
    """Which young landmark can be which old one."""
    doubts: Array
    """The variance of each old landmark as seen from the robot."""
    view: View
    causes: Causes
    needed: float
    pair: Callable[[Array, Array], Pairs]
    """Looks up the covariance of young and old slots."""
    times: tuple[Array, Array] | None = None
    """When each young one was born and each old one last seen, if no seam parts the two sides."""
    leap_margin: float = MARGIN


class Answer(NamedTuple):
    """Slots that are the same landmarks. If ``broken``, no drift explains the gap between them."""

    young: Array
    old: Array
    motion: Pose
    broken: bool
    guessed: bool = False
    """Whether they stand in a pattern that repeats, so that only the odometry chose this fit."""


class _Scored(NamedTuple):
    fit: Fit
    """With the whole log-odds."""
    leap: Leap
    prior: float
    """The log-odds less what the shape gives."""
    broken: bool


def by_shape(question: Question) -> Answer | None:
    """Return the old landmarks that the young ones are, if that is beyond doubt."""
    young, old, _, allowed, doubts, _, causes, needed, *_ = question
    sky = Sky(old.points, old.kinds)
    fits = sky.find(young.points, young.kinds, young.variances, allowed)

    def promise(fit: Fit) -> float:
        points = young.points[fit.sources]
        shifts = np.abs(transform(fit.target_from_source, points) - points)
        return fit.log_odds - math.sqrt(np.mean(shifts**2 / doubts[fit.targets]))

    chosen = sorted(fits, key=promise)[-WEIGHED:]
    if causes != USUAL:
        chosen += sorted(fits, key=lambda fit: fit.log_odds)[-WEIGHED:] + _in_place(question)
    distinct = {(*fit.sources, *fit.targets): fit for fit in chosen}.values()
    scored = [
        _score(question, fit)
        for fit in distinct
        if not np.isin(young.slots[fit.sources], old.slots[fit.targets]).any()
    ]
    best = max(scored, key=lambda rival: rival.fit.log_odds, default=None)
    if best is None or best.fit.log_odds < needed:
        return None
    distinctive = _is_distinctive(question, best.fit)
    guessed = not distinctive and _repeats(old, old.points[best.fit.targets].mean())
    if causes != USUAL or distinctive:
        margin = question.leap_margin if best.broken else MARGIN
        winner = outstanding([rival.fit for rival in scored], margin) and best
        afar = best.leap.slip_surprise > EXPECTED**2
        if margin > MARGIN and afar and guessed:
            return None  # Ground that is not yet mapped may hold this pattern once more.
        if causes == NOWHERE or afar:
            guessed = False  # It has won without the odometry's help.
    else:
        winner = _nearest_alias(scored)
    if winner is None:
        return None
    sources, targets = young.slots[winner.fit.sources], old.slots[winner.fit.targets]
    return Answer(sources, targets, winner.leap.motion, winner.broken, guessed)


def by_ids(
    young: Patch, old: Patch, suspect: bool, may_slip: bool, pair: Callable[[Array, Array], Pairs]
) -> Answer | None:
    """Return the ids that are all displaced alike. The best seen come first.

    One alone cannot show a turn, so it is believed only where a drift or a slip would explain it.
    """
    fit = fit_known(young.points, old.points, 2 * young.variances)
    which = np.arange(1) if fit is None else fit.sources
    sources, targets = young.slots[which], old.slots[which]
    leap = leaps.weigh(pair(sources, targets))
    drifted = leap.surprise < EXPECTED**2 or (
        leap.looseness > LOOSE and leap.surprise < FARTHEST**2 and not suspect
    )
    if suspect and fit is None and leap.drift < NO_COINCIDENCE:
        return None
    if drifted or fit is not None:
        return Answer(sources, targets, leap.motion, not drifted)
    slipped = may_slip and leap.slip_surprise < GATE
    return Answer(sources, targets, Pose(), True) if slipped else None


def _in_place(question: Question) -> list[Fit]:
    """Return the fit that says that the odometry was right all along, however few it pairs."""
    young, old, _, allowed, doubts = question[:5]
    squares = np.abs(young.points[:, None] - old.points) ** 2 / (young.variances[:, None] + doubts)
    squares[~(allowed & compatible(young.kinds[:, None], old.kinds))] = np.inf
    nearest, sources = squares.argmin(axis=1), np.arange(len(squares))
    mutual = (squares.argmin(axis=0)[nearest] == sources) & (squares.min(axis=1) < GATE)
    return [Fit(Pose(), sources[mutual], nearest[mutual])] if mutual.any() else []


def _score(question: Question, fit: Fit) -> _Scored:
    young, old, view, causes = question.young, question.old, question.view, question.causes
    leap = leaps.weigh(question.pair(young.slots[fit.sources], old.slots[fit.targets]))
    extent = np.ptp(old.points.real) + view.farthest, np.ptp(old.points.imag) + view.farthest
    anywhere = -math.log(math.tau * math.prod(extent)) if len(fit.sources) > 2 else -math.inf
    drift, slip, carried = np.add(np.log(causes), (leap.drift, leap.slip, anywhere))
    prior = np.logaddexp.reduce([drift, slip, carried]) + UNSEEN * _unseen(question, fit, leap)
    odds = prior + leap.shape - len(fit.sources) * math.log(view.density())
    broken = max(slip, carried) > drift or (causes != USUAL and leap.surprise > EXPECTED**2)
    return _Scored(fit._replace(log_odds=odds), leap, prior, bool(broken))


def _unseen(question: Question, fit: Fit, leap: Leap) -> int:
    """Count the landmarks of each side that the other should have seen too, and has not."""
    young, old, around, allowed, _, view = question[:6]
    strays, theirs = (
        without(np.arange(len(young.slots)), fit.sources),
        np.ones(len(old.slots), bool),
    )
    if question.times is not None:  # The loop is parted in the middle.
        born, seen = question.times
        middle = (seen[fit.targets].max() + born[fit.sources].min()) / 2
        strays, theirs = strays[born[strays] > middle], seen <= middle
    strays = transform(leap.motion, young.points[strays])
    count = np.count_nonzero(_looked_at(strays, old.take(np.flatnonzero(theirs)), view))

    theirs &= allowed.any(axis=0)
    others = without(np.flatnonzero(theirs), fit.targets)
    points = transform(inverse(leap.motion), old.points[others])
    points = points[_looked_at(points, young, view)]
    ours = around.take(np.flatnonzero(~np.isin(around.slots, old.slots[theirs])))
    squares = np.abs(points[:, None] - ours.points) ** 2 / ours.variances
    return int(count + np.count_nonzero(squares.min(axis=1, initial=np.inf) > GATE))


def _looked_at(points: Array, patch: Patch, view: View) -> Array:
    """Tell which points the sensor had in plain view while it mapped a patch.

    Of a given map, that is taken to be the ground among its landmarks.
    """
    offsets = points[:, None] - patch.eyes
    covered = view.covers(offsets * patch.axes.conj())
    covered[:, patch.axes == 0] = np.abs(offsets[:, patch.axes == 0]) < view.farthest / 2
    return covered.sum(axis=1) > 0


def _nearest_alias(scored: list[_Scored]) -> _Scored | None:
    """Choose among the fits of a pattern that repeats, which only the odometry can tell apart.

    They turn up one by one as the robot drives into the old map. The nearest so far is right if it
    is very near, or if the one after it has turned up too.
    """
    best = max(scored, key=lambda rival: rival.prior)
    clear = outstanding([rival.fit._replace(log_odds=rival.prior) for rival in scored], MARGIN / 2)
    if clear is None or best.leap.surprise > EXPECTED**2:
        return None
    passed = any(
        differ(best.fit, rival.fit) and len(rival.fit.sources) < len(best.fit.sources)
        for rival in scored
    )
    return best if passed or best.leap.surprise < VERY_NEAR**2 else None


def _is_distinctive(question: Question, fit: Fit) -> bool:
    """Tell whether the constellation fits nowhere else nearly as well, however far from here."""
    ours, theirs = question.young.take(fit.sources), question.old.slots[fit.targets]
    both = Patch(*map(np.concatenate, zip(question.old, question.around, strict=True)))
    both = both.take(np.unique(both.slots, return_index=True)[1])
    near = both.take(np.argsort(np.abs(both.points - ours.points.mean()))[:LOOKALIKES])
    elsewhere = (near.slots != ours.slots[:, None]) & (near.slots != theirs[:, None])
    rivals = Sky(near.points, near.kinds).find(ours.points, ours.kinds, ours.variances, elsewhere)
    count = len(fit.sources)
    return all(len(rival.sources) < max(0.75 * count, min(count, 4)) for rival in rivals)


def _repeats(mapped: Patch, centre: complex) -> bool:
    """Tell whether the landmarks around a point fit another part of the map too."""
    near = mapped.take(np.argsort(np.abs(mapped.points - centre))[:LOOKALIKES])
    ours = near.take(np.arange(min(PATTERN, len(near.slots))))
    elsewhere = near.slots != ours.slots[:, None]
    rivals = Sky(near.points, near.kinds).find(ours.points, ours.kinds, ours.variances, elsewhere)
    return any(len(rival.sources) >= PATTERN - 1 for rival in rivals)
