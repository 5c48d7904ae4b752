"""What the smoother has changed of the filter's decisions, and whether to trust the result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.health.findings import (
    DOUBTFUL,
    FAILED,
    GOOD,
    STATES,
    Finding,
    Health,
    listed,
)
from ekf_slam_ros.core.health.symptoms import MOST_REJECTED, SPURIOUS
from ekf_slam_ros.core.mapping.constellation import UNKNOWN
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.smoother import phantoms
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.sights import UNMATCHED

OF_THE_SET_UP = {"mirrored", "dead_odometry", "direction", "scale", "turn_scale"}
"""The filter's findings that no hindsight mends."""
SLIP = 10.0  # σ of a step
MOST_SLIPS = 5
ABSENT = 0.4  # of the sightings that others get in the same places
NOISIER = 8.0  # times the stated noise


def matches_of(leg: Leg) -> Array:
    """Return the landmark of every detection."""
    return np.concatenate([np.zeros(0, int), *(sights.matches for sights in leg.sights)])


def mended(before: Array, after: Array) -> dict[str, int]:
    """Count how two sets of matches of the same detections differ."""
    heirs = np.full(before.max(initial=0) + 2, UNMATCHED)
    pairs, counts = np.unique(np.column_stack([before, after]), axis=0, return_counts=True)
    pairs = pairs[np.argsort(counts, kind="stable")]
    for old, new in pairs[pairs[:, 0] != UNMATCHED].tolist():
        heirs[old] = new  # Where most of a landmark's detections went.
    inherited = heirs[np.unique(before[before != UNMATCHED])]
    kept = np.unique(inherited[inherited != UNMATCHED])
    was, now = before != UNMATCHED, after != UNMATCHED
    changes: dict[str, Any] = {
        "landmarks_merged": np.count_nonzero(inherited != UNMATCHED) - len(kept),
        "landmarks_dropped": np.count_nonzero(inherited == UNMATCHED),
        "landmarks_added": len(np.setdiff1d(after[now], kept)),
        "matches_made": np.count_nonzero(now & ~was),
        "matches_changed": np.count_nonzero(was & now & (heirs[before] != after)),
        "matches_undone": np.count_nonzero(was & ~now),
    }
    return {name: int(count) for name, count in changes.items()}


def health(filtered: Health, findings: Sequence[Finding], parameters: Parameters) -> Health:
    """Put the smoother's findings after those of the filter that still hold."""
    lasting = OF_THE_SET_UP | ({"lost"} if parameters.mode == "localization" else set())
    kept = [found for found in filtered.findings if found.name in lasting]
    kept += sorted(findings, key=lambda found: -STATES.index(found.state))
    return Health(max((found.state for found in kept), key=STATES.index, default=GOOD), kept)


def of_map(graph: Graph, standing: Array, restless: Sequence[Any]) -> Iterator[Finding]:
    """Is there a map, and does it hold each landmark once?"""
    if not len(standing):
        yield Finding(
            "no_landmarks",
            FAILED,
            "No landmark was mapped, so the path is dead reckoning. Check what was dropped, and "
            "that each landmark is detected landmarks.confirm_after times.",
        )
    many, due = max(SPURIOUS * len(standing), 2), phantoms.attendance(graph).due
    absent = ((graph.names == UNKNOWN) & (graph.sightings() < ABSENT * due))[standing]
    if absent.sum() > many:
        yield Finding(
            "doubling",
            DOUBTFUL,
            f"{absent.sum()} of the {len(standing)} landmarks were mostly not seen where they "
            "should have been. Unless they were hidden, they may be doubles. Check sensor.mount, "
            "and refine again with this params.yaml as --params.",
        )
    if restless:
        yield Finding(
            "restless_landmark",
            DOUBTFUL if len(restless) > many else GOOD,
            f"{listed(restless)} did not stay in one place. A tag that moves, or an id that two "
            "tags share, belongs in landmarks.ignore.",
            restless,
        )


def of_fit(graph: Graph, leg: Leg, converged: bool) -> Iterator[Finding]:
    """Does the result explain the recording?"""
    if not converged:
        yield Finding(
            "not_converged",
            DOUBTFUL,
            "The smoother did not converge, so a better fit may exist. Check the calibration that "
            "it found, and refine again with this params.yaml as --params.",
        )
    names = np.concatenate([np.zeros(0, int), *(s.detections.names for s in leg.sights)])
    known = (names != UNKNOWN) & np.isin(names, graph.names)
    if known.any() and (share := np.mean(matches_of(leg)[known] == UNMATCHED)) > MOST_REJECTED:
        yield Finding(
            "poor_fit",
            DOUBTFUL,
            f"{share:.0%} of the detections lie too far from their landmarks to be used. Check "
            "the ids, sensor.mount and sensor.range_scale.",
        )
    raised = {n for f in leg.factors() for n, v in f.noise.items() if v > NOISIER * f.stated[n]}
    if raised:
        yield Finding(
            "poor_fit",
            DOUBTFUL,
            f"The fit needs over {NOISIER:g} times the stated {', '.join(sorted(raised))}. Unless "
            "that was set far too low, check the odometry, sensor.mount and the motion model.",
        )
    if len(slips := _slips(graph, leg)):
        when = ", ".join(f"{t:.0f}" for t in slips[:MOST_SLIPS])
        yield Finding(
            "odometry",
            DOUBTFUL if len(slips) > MOST_SLIPS else GOOD,
            f"The landmarks overruled the odometry {when} s into the drive"
            f"{' and later' * (len(slips) > MOST_SLIPS)}. Unless the robot was carried, check the "
            "odometry for wheel slip and jumps.",
        )


def _slips(graph: Graph, leg: Leg) -> Array:
    """Return the seconds into the drive at which runs of steps begin that the fit disbelieves."""
    if leg.steps is None:
        return np.zeros(0)
    residuals = leg.steps.rows(leg.poses, graph.points, derivatives=False).residuals
    t = leg.times[:-1][np.abs(residuals).max(axis=1) > SLIP] - leg.times[0]
    return t[np.diff(t, prepend=-np.inf) > 5]
