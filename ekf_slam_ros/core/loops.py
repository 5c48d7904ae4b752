"""Close a loop: find the youngest landmarks among old ones, and merge them.

A wrong closure cannot be undone. Rows of cones or trees resemble themselves, so the further a fit
lies outside what the filter expects, the more landmarks must agree on it.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular

from ekf_slam_ros.core import duplicates
from ekf_slam_ros.core.constellation import MOST_POINTS, Fit, Sky, outstanding
from ekf_slam_ros.core.ekf import Innovation, rigid_motions
from ekf_slam_ros.core.geometry import Array, transform
from ekf_slam_ros.core.tracker import Tracker
from ekf_slam_ros.core.view import View

LOOP_ODDS = 5.0  # the log-odds against chance that a loop needs
SURPRISES = {3: 4.0, 4: 5.0, 5: 7.0, 6: 9.0, 7: 12.0}
"""By how many standard deviations so many landmarks may move the robot."""
FARTHEST = 20.0  # standard deviations, for more landmarks than that
WEIGHED = 6  # fits
UNDERRATED = [(0.9, 1.0), (0.09, 4.0), (0.009, 25.0), (0.001, 200.0)]
"""How often, and by what factor, the variance of a long drift is underrated."""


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

    weighed = [_with_prior(tracker, fit) for fit in sorted(fits, key=promise)[-WEIGHED:]]
    fit = outstanding(weighed, margin=3.0)
    if fit is None or fit.log_odds < LOOP_ODDS or not _is_unbroken(fit, young):
        return False
    _close(tracker, fit)
    return True


def rejoin(tracker: Tracker, view: View, lost_at: float) -> bool:
    """Do the same for a robot that was carried off, and has mapped anew since then."""
    young, old = _young(tracker, view, lost_at), _old(tracker, view)
    radius = 2 * view.neighbourhood()
    fit = outstanding(_fits(tracker, young, old, radius**2)) if len(young) >= 3 else None
    if fit is None or fit.log_odds - math.log(math.tau * math.pi * radius**2) < LOOP_ODDS / 2:
        return False
    register = tracker.register
    adrift = np.flatnonzero(register.alive & (register.born >= lost_at))
    tracker.ekf.carry(np.setdiff1d(adrift, fit.targets), fit.target_from_source)
    _close(tracker, fit)
    return True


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


def _with_prior(tracker: Tracker, fit: Fit) -> Fit:
    """Add the log density of the fit's motion, as the filter's covariance has it."""
    same, points = _coincidence(tracker, fit), tracker.ekf.belief.points(fit.sources)
    motions = solve_triangular(same.root, rigid_motions(points - points.mean()), lower=True)
    information, pull = motions.T @ motions, motions.T @ same.white
    surprise = pull @ np.linalg.lstsq(information, pull, rcond=None)[0]
    if not surprise < SURPRISES.get(len(points), FARTHEST) ** 2:
        return fit._replace(log_odds=-math.inf)
    logs = [math.log(share / wider**1.5) - surprise / (2 * wider) for share, wider in UNDERRATED]
    scale = np.linalg.slogdet(information / math.tau)[1] / 2
    return fit._replace(log_odds=fit.log_odds + np.logaddexp.reduce(logs) + scale)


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
