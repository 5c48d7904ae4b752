"""What the smoother has changed of the filter's decisions, and whether to trust the result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ekf_slam_ros.analysis.refining.building import Labels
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
from ekf_slam_ros.core.smoother import phantoms, retracing
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.satellites import Satellites
from ekf_slam_ros.core.smoother.sights import UNMATCHED

JUDGED_AFRESH = {
    *("noise", "time_offset", "strained", "odometry", "often_lost", "doubling", "merging"),
    *("no_landmarks", "restless_landmark", "moved_landmarks", "odd_landmark"),
}
"""The filter's findings on what the smoother decides anew. The others are of the set-up."""
ADRIFT = {"lost", "unjoined"}
"""Those that hold unless the smoother has tied the whole drive together."""
PIECE = 3  # landmarks
MOST_SLIPS = 5
ODD, FEW = 0.25, 10  # the share and the number of an id's detections that may lie elsewhere
NOISIER = 8.0  # times the stated noise
OVERRULED = 4.0  # σ between a fix and the antenna
NOT_CONVERGED = Finding(
    "not_converged",
    DOUBTFUL,
    "The smoother did not converge, so a better fit may exist. Check the calibration that it "
    "found, and refine again with this params.yaml as --params.",
)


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


def lasting(filtered: Health, own: Sequence[Finding], tied: bool) -> Iterator[Finding]:
    """Yield the filter's findings that still hold, beside the smoother's own."""
    past = JUDGED_AFRESH | ADRIFT if tied else JUDGED_AFRESH
    for found in filtered.findings:
        if any(other.name == found.name for other in own):
            continue
        if found.name not in past:
            yield found
        elif found.name == "odometry":
            yield found._replace(state=GOOD)  # The path is mended, but the robot is not.


def worst_first(findings: Sequence[Finding]) -> Health:
    """Return the health that some findings amount to."""
    ordered = sorted(findings, key=lambda found: -STATES.index(found.state))
    return Health(ordered[0].state if ordered else GOOD, ordered)


def is_tied(leg: Leg) -> bool:
    """Tell whether landmarks bridge every moment of a drive, so that no part hangs by odometry."""
    landmarks = matches_of(leg)
    t = np.concatenate([[], *(sights.detections.t for sights in leg.sights)])
    order = np.flatnonzero(landmarks != UNMATCHED)
    in_turn = landmarks[order[np.argsort(t[order], kind="stable")]]
    firsts, from_last = (np.unique(way, return_index=True)[1] for way in (in_turn, in_turn[::-1]))
    lasts = np.sort(len(in_turn) - 1 - from_last)
    ended = 1 + np.arange(len(lasts))
    begun = np.searchsorted(np.sort(firsts), lasts, side="right")
    return not ((begun - ended < 2) & (ended >= PIECE) & (len(lasts) - begun >= PIECE)).any()


def of_others(healths: Sequence[tuple[str, Health]]) -> Iterator[Finding]:
    """Is the common map spoilt by one of the other recordings, given with their names?"""
    for name, other in healths:
        if other.state != GOOD:
            cause = next(found for found in other.findings if found.state != GOOD)
            message = f"This map also rests on {name}, which is {other.state}. {cause.message}"
            yield Finding("other_recording", DOUBTFUL, message)


def of_ids(graph: Graph, labels: Labels) -> Iterator[Finding]:
    """Does each id stand for one landmark that stays in its place?"""
    names = np.concatenate([np.zeros(0, int), *(s.detections.names for _, s in graph.sights())])
    totals, best = np.bincount(names[names != UNKNOWN]), dict[int, int]()
    for name, count in zip(graph.names.tolist(), graph.sightings().tolist(), strict=True):
        best[name] = max(best.get(name, 0), count)
    astray = {name: totals[name] - best[name] for name in best if 0 <= name < len(totals)}
    odd = [name for name, count in astray.items() if count > max(ODD * totals[name], FEW)]
    many = max(SPURIOUS * len(astray), 2)
    for finding, which, what in (
        ("restless_landmark", graph.restless, "did not stay in one place"),
        ("odd_landmark", np.array(odd, int), "often appeared away from the place on the map"),
    ):
        if ids := [name for name in labels.labels(which) if name is not None]:
            yield Finding(
                finding,
                DOUBTFUL if len(ids) > many else GOOD,
                f"{listed(ids)} {what}. A tag that keeps moving, or an id that two tags share, "
                "belongs in landmarks.ignore.",
                ids,
            )


def of_given_map(graph: Graph, placed: bool) -> Iterator[Finding]:
    """Is the drive tied to ``map_file``? ``placed`` says that fixes show where it lies in that."""
    given = slice(graph.given_count)
    if graph.given_count < 2 or np.count_nonzero(graph.sightings()[given]) >= 2:
        return
    if not placed:
        harm = "so the path may lie anywhere in that map"
    elif np.count_nonzero(phantoms.presence(graph).due[given] > phantoms.BLANK) >= 2:
        harm = "though the fixes put the path among them, so they may now be in the map twice"
    else:
        return  # It is new ground.
    yield Finding(
        "unjoined",
        DOUBTFUL,
        f"Fewer than two landmarks of map_file were recognised, {harm}. Check that the map is of "
        "this place, and has the same ids.",
    )


def of_fixes(leg: Leg) -> Iterator[Finding]:
    """Does the path lie where the recording's fixes put it?"""
    for factor in leg.others:
        if isinstance(factor, Satellites):
            share = np.mean(factor.misses(leg.poses) > OVERRULED)
            if share > 0.5:
                yield Finding(
                    "fixes_rejected",
                    DOUBTFUL,
                    f"The landmarks overruled {share:.0%} of the fixes, so the path may be in a "
                    "wrong place on the Earth. Check the reception and the fixes' stated error, "
                    "and that no other place has the same ids or layout.",
                )


def of_map(graph: Graph, standing: Array, ids: Sequence[Any]) -> Iterator[Finding]:
    """Is there a map, and does it hold each landmark once? ``ids`` names those ``standing``."""
    if not len(standing):
        yield Finding(
            "no_landmarks",
            FAILED,
            "No landmark was mapped, so the path is dead reckoning. Check what was dropped, and "
            "that each landmark is detected landmarks.confirm_after times.",
        )
    many, fleeting = max(SPURIOUS * len(graph.points), 2), phantoms.are_fleeting(graph)
    # Where wrong matches can fit well, one double may be all that shows of them.
    if fleeting.sum() >= (1 if all(map(retracing.is_of_use, graph.legs)) else many):
        yield Finding(
            "doubling",
            DOUBTFUL,
            f"{fleeting.sum()} of {len(fleeting)} landmarks were seen well at some times, and at "
            "most others not at all. Unless they were moved or hidden, they are doubles, and part "
            "of the path is in a wrong place. Refine again with this params.yaml as --params, or "
            "together with a second drive.",
            [name for name, k in zip(ids, standing, strict=True) if fleeting[k]],
        )


def of_fit(graph: Graph, leg: Leg, filtered: int) -> Iterator[Finding]:
    """Does the result explain the recording? The filter had matched ``filtered`` detections."""
    if (matched := np.count_nonzero(matches_of(leg) != UNMATCHED)) < filtered / 2:
        yield Finding(
            "poor_fit",
            DOUBTFUL if matched else FAILED,
            f"Only {matched:,} detections fit the refined map, where the filter had used "
            f"{filtered:,}. Compare the result with that of 'ekf-slam replay'.",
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
    if len(slips := _slips(leg)):
        when = ", ".join(f"{t:.0f}" for t in slips[:MOST_SLIPS])
        yield Finding(
            "odometry",
            DOUBTFUL if len(slips) > MOST_SLIPS else GOOD,
            f"The landmarks overruled the odometry {when} s into the drive"
            f"{' and later' * (len(slips) > MOST_SLIPS)}. Unless the robot was carried, check the "
            "odometry for wheel slip and jumps.",
        )


def _slips(leg: Leg) -> Array:
    """Return the seconds into the drive at which runs of steps begin that the fit disbelieves."""
    if leg.steps is None:
        return np.zeros(0)
    t = leg.times[:-1][leg.steps.slips(leg.poses).any(axis=1)] - leg.times[0]
    return t[np.diff(t, prepend=-np.inf) > 5]
