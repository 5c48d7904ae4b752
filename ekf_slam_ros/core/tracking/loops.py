"""Close a loop: find the youngest landmarks among old ones, and merge them.

A wrong closure cannot be undone. Rows of cones or trees resemble themselves, so the further a fit
lies outside what the filter expects, the more landmarks must agree on it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ekf_slam_ros.core.ekf.equations import Innovation, rigid_motions
from ekf_slam_ros.core.geometry import Array, transform
from ekf_slam_ros.core.mapping.constellation import MOST_POINTS, Fit, Sky, differ, outstanding
from ekf_slam_ros.core.mapping.view import View
from ekf_slam_ros.core.tracking import duplicates
from ekf_slam_ros.core.tracking.tracker import Tracker

LOOP_ODDS = 5.0  # the log-odds against chance that a loop needs
MARGIN = 3.0  # and against every other fit
OVERWHELMING = 30.0  # log-odds at which the filter is wrong, rather than the fit
VERY_NEAR = 1.8  # standard deviations
EXPECTED = 4.0  # standard deviations by which any loop may move the robot
SURPRISES = {3: EXPECTED, 4: 5.5, 5: 7.0, 6: 9.0, 7: 12.0}
"""The same for so many landmarks, if their pattern is like no other."""
FARTHEST = 20.0  # standard deviations, for more landmarks than that
LOOKALIKES = 300  # landmarks among which a pattern must be unique
WEIGHED = 6  # fits
UNDERRATED = [(0.9, 1.0), (0.09, 4.0), (0.009, 25.0), (0.001, 200.0)]
"""How often, and by what factor, the variance of a long drift is underrated."""


class _Leap(NamedTuple):
    """A fit, set against the filter's covariance."""

    fit: Fit
    surprise: float
    """The squared Mahalanobis length of its motion."""
    log_prior: float

    def log_odds(self) -> float:
        return self.fit.log_odds + self.log_prior

    def is_supported(self) -> bool:
        return self.surprise < SURPRISES.get(len(self.fit.sources), FARTHEST) ** 2


def close_loop(tracker: Tracker, view: View) -> bool:
    """Merge a constellation that was mapped again after drifting. Tell whether there was one."""
    register, ekf = tracker.register, tracker.ekf
    young, old = _young(tracker, view, -math.inf), _old(tracker, view)
    if len(young) < 3 or len(old) < 3:
        return False
    # How uncertain each old landmark is as seen from the robot, and so from the young ones.
    doubts = np.zeros(len(register.alive))
    doubts[old] = ekf.expect(old, 0j).spreads() + 1e-9
    fits = _fits(tracker, young, old, 2 * FARTHEST**2 * doubts[old])

    def promise(fit: Fit) -> float:
        points = ekf.belief.points(fit.sources)
        shifts = np.abs(transform(fit.target_from_source, points) - points)
        return fit.log_odds - math.sqrt(np.mean(shifts**2 / doubts[fit.targets]))

    leaps = [_leap(tracker, fit) for fit in sorted(fits, key=promise)[-WEIGHED:]]
    leaps = [leap for leap in leaps if leap.is_supported() and _is_unbroken(leap.fit, young)]
    if not leaps:
        return _overrule(tracker, outstanding(fits), young)
    best = max(leaps, key=_Leap.log_odds)
    if best.log_odds() < LOOP_ODDS:
        return False
    if _is_distinctive(tracker, best.fit):
        fit = outstanding([leap.fit._replace(log_odds=leap.log_odds()) for leap in leaps], MARGIN)
    else:
        fit = _nearest_alias(leaps)
    if fit is None:
        return False
    _close(tracker, fit)
    return True


def rejoin(tracker: Tracker, view: View, lost_at: float) -> bool:
    """Do the same for a robot that was carried off, and has mapped anew since then."""
    young, old = _young(tracker, view, lost_at), _old(tracker, view)
    radius = 2 * view.neighbourhood()
    fit = outstanding(_fits(tracker, young, old, radius**2))
    if fit is None or fit.log_odds - math.log(math.tau * math.pi * radius**2) < LOOP_ODDS / 2:
        return False
    if not _is_distinctive(tracker, fit):
        return False
    _carry_and_close(tracker, fit, lost_at)
    return True


def _overrule(tracker: Tracker, fit: Fit | None, young: Array) -> bool:
    """Accept an overwhelming fit that the covariance forbids, as it does after a wrong match."""
    if fit is None or len(fit.sources) <= max(SURPRISES) or fit.log_odds < OVERWHELMING:
        return False
    if not (_is_unbroken(fit, young) and _is_distinctive(tracker, fit)):
        return False
    _carry_and_close(tracker, fit, tracker.register.born[fit.sources].min())
    return True


def _carry_and_close(tracker: Tracker, fit: Fit, since: float) -> None:
    """Move the robot and all that it has mapped since some time by a fit, and merge."""
    register = tracker.register
    adrift = np.flatnonzero(register.alive & (register.born >= since))
    tracker.ekf.carry(np.setdiff1d(adrift, fit.targets), fit.target_from_source)
    _close(tracker, fit)


def _young(tracker: Tracker, view: View, since: float) -> Array:
    """Return the latest landmarks without ids around the robot, the youngest first."""
    register, near = tracker.register, tracker.nearby(view.neighbourhood())
    near = near[register.confirmed[near] & ~register.identified[near]]
    near = near[register.born[near] >= since]
    return near[np.argsort(-register.born[near], kind="stable")][:MOST_POINTS]


def _old(tracker: Tracker, view: View) -> Array:
    """Return the landmarks out of sight that a drift could have brought here."""
    register, covariance = tracker.register, tracker.ekf.belief.robot_covariance()
    drift = math.sqrt(covariance[0, 0] + covariance[1, 1])
    slots = tracker.nearby(2 * view.neighbourhood() + FARTHEST * drift)
    return slots[register.confirmed[slots] & (register.seen[slots] < view.reviewed)]


def _fits(tracker: Tracker, young: Array, old: Array, reach_squared: Array | float) -> list[Fit]:
    """Return the fits of young landmarks onto those last seen before they appeared, as slots."""
    register, belief = tracker.register, tracker.ekf.belief
    points, stars = belief.points(young), belief.points(old)
    allowed = register.seen[old] < register.born[young, None]
    allowed &= np.abs(points[:, None] - stars) ** 2 < reach_squared
    hopeful, wanted = allowed.any(axis=1), allowed.any(axis=0)
    if min(hopeful.sum(), wanted.sum()) < 3:
        return []
    young, allowed = young[hopeful], allowed[hopeful]
    variances = duplicates.spreads(tracker, young)
    fits = Sky(stars, register.kind[old]).find(
        points[hopeful], register.kind[young], variances, allowed
    )
    fits = [fit._replace(sources=young[fit.sources], targets=old[fit.targets]) for fit in fits]
    return [fit for fit in fits if not np.isin(fit.sources, fit.targets).any()]


def _leap(tracker: Tracker, fit: Fit) -> _Leap:
    same, points = _coincidence(tracker, fit), tracker.ekf.belief.points(fit.sources)
    motions = solve_triangular(same.root, rigid_motions(points - points.mean()), lower=True)
    information, pull = motions.T @ motions, motions.T @ same.white
    rigid = pull @ np.linalg.lstsq(information, pull, rcond=None)[0]
    # A large turn leaves a misfit that no rigid step explains, beyond the points' own errors.
    surprise = max(rigid, same.nis() - 4 * len(points))
    logs = [math.log(share / wider**1.5) - surprise / (2 * wider) for share, wider in UNDERRATED]
    scale = np.linalg.slogdet(information / math.tau)[1] / 2
    return _Leap(fit, surprise, np.logaddexp.reduce(logs) + scale)


def _nearest_alias(leaps: list[_Leap]) -> Fit | None:
    """Choose among the fits of a pattern that repeats, which only the drift can tell apart.

    They turn up one by one as the robot drives into the old map. The nearest so far is right if it
    is very near, or if the one after it has turned up too.
    """
    fit = outstanding([leap.fit._replace(log_odds=leap.log_prior) for leap in leaps], MARGIN / 2)
    surprise = min(leap.surprise for leap in leaps)
    if fit is None or surprise > EXPECTED**2:
        return None
    passed = any(
        differ(fit, leap.fit) and len(leap.fit.sources) < len(fit.sources) for leap in leaps
    )
    return fit if passed or surprise < VERY_NEAR**2 else None


def _is_distinctive(tracker: Tracker, fit: Fit) -> bool:
    """Tell whether the constellation fits nowhere else nearly as well, however far from here."""
    register, belief = tracker.register, tracker.ekf.belief
    slots, points = np.flatnonzero(register.confirmed), belief.points(fit.sources)
    slots = slots[np.argsort(np.abs(belief.points(slots) - points.mean()))[:LOOKALIKES]]
    elsewhere = (slots != fit.sources[:, None]) & (slots != fit.targets[:, None])
    sky = Sky(belief.points(slots), register.kind[slots])
    variances = duplicates.spreads(tracker, fit.sources)
    rivals = sky.find(points, register.kind[fit.sources], variances, elsewhere)
    return all(
        len(rival.sources) < max(0.75 * len(points), min(len(points), 4)) for rival in rivals
    )


def _is_unbroken(fit: Fit, young: Array) -> bool:
    """Tell whether nearly all that was seen since the fit's first landmark is part of it."""
    since = np.flatnonzero(np.isin(young, fit.sources))[-1] + 1
    return bool(len(fit.sources) >= 0.7 * since)


def _coincidence(tracker: Tracker, fit: Fit) -> Innovation:
    variance = float(duplicates.spreads(tracker, fit.sources).mean()) / 4
    return tracker.ekf.coincidence(fit.sources, fit.targets, variance)


def _close(tracker: Tracker, fit: Fit) -> None:
    duplicates.merge(tracker, fit.sources, fit.targets, _coincidence(tracker, fit))
    tracker.tally.note("loop_closed", f"A loop was closed on {len(fit.sources)} landmarks.")
