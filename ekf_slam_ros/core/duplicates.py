"""Find what was mapped twice, and merge it: single twins, and whole constellations after a loop."""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.association import BEYOND_DOUBT, FAR_MORE, LEAP
from ekf_slam_ros.core.constellation import UNKNOWN, Fit, Sky
from ekf_slam_ros.core.ekf import Innovation
from ekf_slam_ros.core.gating import joint_gate
from ekf_slam_ros.core.geometry import Array, Pose, transform
from ekf_slam_ros.core.recovery import OVERCONFIDENCE
from ekf_slam_ros.core.sensor import noise
from ekf_slam_ros.core.tracker import Tracker
from ekf_slam_ros.core.view import View

TWINS_TRIED = 3  # in one review
SECOND_OPINION = 3.0  # s for which a single pair waits for a constellation to close its loop
CONSTELLATION = 10  # of the youngest landmarks
LOOP_ODDS = 5.0  # the log-odds against chance that a loop needs
LOST_FOR = 30.0  # s after losing all landmarks, in which the robot may be anywhere near


def note_companions(tracker: Tracker, used: Array) -> None:
    """Remember how close together the landmarks of one scan are: those are distinct."""
    if len(used) > 1:
        points = tracker.ekf.belief.points(used)
        gaps = np.abs(points[:, None] - points)
        np.fill_diagonal(gaps, np.inf)
        companion = tracker.register.companion
        companion[used] = np.minimum(companion[used], gaps.min(axis=1))


def merge_twins(tracker: Tracker, view: View) -> None:
    """Merge two landmarks that lie in one place and were never seen together."""
    register, belief = tracker.register, tracker.ekf.belief
    gate = tracker.parameters.association.match_gate
    slots = tracker.nearby(0.6 * view.neighbourhood())
    slots = slots[register.confirmed[slots]]
    active = slots[
        (register.seen[slots] > tracker.clock - 2 * SECOND_OPINION) & ~register.identified[slots]
    ]
    gaps = np.abs(belief.points(active)[:, None] - belief.points(slots))
    apart = np.minimum.outer(register.companion[active], register.companion[slots])
    close = (gaps < np.minimum(apart / 2, view.neighbourhood() / 8)) & (active[:, None] != slots)
    rows, columns = np.nonzero(close & _alike(register.kind[active], register.kind[slots]))
    for k in np.argsort(gaps[rows, columns])[:TWINS_TRIED]:
        first, second = active[rows[k : k + 1]], slots[columns[k : k + 1]]
        if register.alive[first] and register.alive[second]:
            spread = float(spreads(tracker, first)[0])
            same = tracker.ekf.coincidence(first, second, spread)
            log_density = -same.nis() / 2 - math.log(math.tau * same.root.diagonal().prod())
            odds = log_density - math.log(view.density() / view.trust())
            age = tracker.clock - register.born[[*first, *second]].max()
            leap = same.root.diagonal().prod() > FAR_MORE * spread and age < SECOND_OPINION
            if same.nis() < gate and odds > (LEAP if leap else BEYOND_DOUBT):
                _merge(tracker, first, second, same)
                tracker.tally.note("landmarks_merged", "Two landmarks were one, and were merged.")


def close_loop(tracker: Tracker, view: View, lost_at: float) -> None:
    """Look for the youngest landmarks among those that were last seen before they appeared."""
    register, ekf = tracker.register, tracker.ekf
    near = tracker.nearby(view.neighbourhood())
    near = near[register.confirmed[near] & ~register.identified[near]]
    lost = tracker.clock < lost_at + LOST_FOR and tracker.parameters.mode != "mapping"
    young = near[np.argsort(-register.born[near], kind="stable")][:CONSTELLATION]
    for sources, anywhere in [(young, False), (young[register.born[young] >= lost_at], True)]:
        if len(sources) < 3 or (anywhere and not lost):
            return
        if (fit := _recognise(tracker, view, sources, anywhere)) is None:
            continue
        first, second = fit.sources, fit.targets
        variance = float(spreads(tracker, first).mean()) / 4
        if anywhere:
            adrift = np.flatnonzero(register.alive & (register.born >= lost_at))
            ekf.carry(np.setdiff1d(adrift, second), fit.target_from_source)
        same = ekf.coincidence(first, second, variance)
        gate = joint_gate(tracker.parameters.association.match_gate, len(first))
        if anywhere or same.nis() < OVERCONFIDENCE * gate:
            _merge(tracker, first, second, same)
            tracker.tally.note("loop_closed", f"A loop was closed on {len(first)} landmarks.")
            return


def _recognise(tracker: Tracker, view: View, sources: Array, anywhere: bool) -> Fit | None:
    """Return a fit of some of the sources onto older landmarks, both as slots."""
    register, belief = tracker.register, tracker.ekf.belief
    covariance, born = belief.robot_covariance(), register.born[sources]
    drift = math.sqrt(covariance[0, 0] + covariance[1, 1])
    targets = tracker.nearby(2 * view.neighbourhood() + math.sqrt(OVERCONFIDENCE) * 3 * drift)
    targets = targets[register.confirmed[targets] & (register.seen[targets] < born.max())]
    if len(targets) < 3:
        return None
    points, stars = belief.points(sources), belief.points(targets)
    # How uncertain each target is as seen from the robot, and so from the young landmarks.
    doubts = tracker.ekf.expect(targets, 0j).spreads() + 1e-9
    yaw_doubt = covariance[2, 2] + 1e-9
    if anywhere:
        doubts, yaw_doubt = doubts + view.farthest**2, yaw_doubt + 1.0
    allowed = register.seen[targets] < born[:, None]
    allowed &= np.abs(points[:, None] - stars) ** 2 < 16 * OVERCONFIDENCE * doubts
    hopeful = allowed.any(axis=1)
    if hopeful.sum() < 3:
        return None
    sources, points, allowed = sources[hopeful], points[hopeful], allowed[hopeful]

    def log_prior(motion: Pose, chosen: Array) -> float:
        shift = abs(np.mean(transform(motion, points) - points))
        doubt = float(np.median(doubts[chosen]))
        return _heavy_tailed(shift**2 / doubt + motion.yaw**2 / yaw_doubt, doubt**2 * yaw_doubt)

    fit = Sky(stars, register.kind[targets]).find(
        points,
        register.kind[sources],
        spreads(tracker, sources),
        log_prior,
        lambda nearest: allowed[np.arange(len(sources)), nearest],
    )
    if fit is None or fit.log_odds < LOOP_ODDS:
        return None
    fit = fit._replace(sources=sources[fit.sources], targets=targets[fit.targets])
    return None if np.isin(fit.sources, fit.targets).any() else fit


def _heavy_tailed(square: float, determinant: float) -> float:
    """Return the log density of a 3D normal distribution that may be wider than it claims."""
    parts = [(0.7, 1.0), (0.25, 5.0), (0.05, OVERCONFIDENCE)]
    logs = [math.log(share / wider**1.5) - square / (2 * wider) for share, wider in parts]
    return float(np.logaddexp.reduce(logs)) - math.log(math.tau**3 * determinant) / 2


def spreads(tracker: Tracker, slots: Array) -> Array:
    """Return the sensor's variance along one axis, at the ranges of some landmarks."""
    belief = tracker.ekf.belief
    ranges = np.abs(belief.points(slots) - complex(*belief.robot()[:2]))
    variances = noise(tracker.parameters, ranges)
    return (variances[:, 0] + variances[:, 1] * ranges**2) / 2


def _alike(ours: Array, theirs: Array) -> Array:
    return (ours[:, None] == theirs) | (ours[:, None] == UNKNOWN) | (theirs == UNKNOWN)


def _merge(tracker: Tracker, first: Array, second: Array, same: Innovation) -> None:
    """Apply the constraint, and keep of each pair the one with an id, or else the older."""
    register = tracker.register
    tracker.ekf.merge(same)
    older = register.identified[second] | (register.born[second] <= register.born[first])
    kept, gone = np.where(older, second, first), np.where(older, first, second)
    register.sightings[kept] += register.sightings[gone]
    register.seen[kept] = np.maximum(register.seen[kept], register.seen[gone])
    register.missed[kept] = 0.0
    tracker.remove(gone)
