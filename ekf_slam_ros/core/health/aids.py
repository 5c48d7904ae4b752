"""What is wrong with ranges alone, bearings alone or GNSS."""

from __future__ import annotations

from collections.abc import Iterator

from ekf_slam_ros.core.health.findings import DOUBTFUL, GOOD, Facts, Finding, listed
from ekf_slam_ros.core.health.symptoms import SPURIOUS

MOST_REJECTED = 0.25  # of the recent fixes
UNDERSTATED = 2.5  # times the stated noise; a larger error is rather a fault than noise
ASTRAY, SILENT = 10.0, 60.0  # s of fixes that are rejected, and s without any
_NEEDS = {
    "range": "Ranges from a straight line fit a beacon and its mirror image alike. Drive through "
    "a turn within reach of it, and check sensor.range_scale and sensor.beacon_height.",
    "bearing": "A landmark that is straight ahead or far away shows no parallax. Drive past it, "
    "and check sensor.mount, and that motion.*_std is not set too high.",
}
_UNUSABLE = {
    "fix_far_away": "They lie far from the datum: check that gnss.datum is [latitude, longitude].",
    "fix_without_datum": "The map has no datum, and cannot be turned: make it with GNSS, or in "
    "localization give its origin as gnss.datum.",
    "missing_antenna": "The antenna's place is not known: publish it, or set gnss.antenna.",
    "fix_without_odometry": "No odometry covers their stamps: check the clocks, and "
    "gnss.time_offset.",
    "bad_fix": "They are no latitude and longitude in degrees.",
    "no_fix": "The receiver had no fix.",
}


def of_aids(facts: Facts) -> Iterator[Finding]:
    """Is all well with the measurements that are no ordinary detections?"""
    yield from _of_waiting(facts)
    yield from _of_misplaced(facts)
    yield from _of_fixes(facts)


def _of_waiting(facts: Facts) -> Iterator[Finding]:
    """Do landmarks still wait for their place? That harms nothing where most are mapped."""
    for kind, names in facts.condition.waiting.items():
        if names:
            state = GOOD if len(facts.condition.names) >= len(names) else DOUBTFUL
            what = f"{listed(names)} cannot be placed from {kind}s alone yet."
            yield Finding("waiting", state, f"{what} {_NEEDS[kind]}")


def _of_misplaced(facts: Facts) -> Iterator[Finding]:
    names = facts.condition.names
    if misplaced := [name for name in facts.condition.misplaced if name in names]:
        yield Finding(
            "misplaced",
            DOUBTFUL if len(misplaced) > max(SPURIOUS * len(names), 1) else GOOD,
            f"{listed(misplaced)} did not lie where the bearings point, and may be misplaced. "
            "Drive past again for a new place, and check sensor.mount.",
            misplaced,
        )


def _of_fixes(facts: Facts) -> Iterator[Finding]:
    gnss, stated = facts.condition.gnss, facts.parameters.gnss
    if gnss is None or not gnss.fixes:
        reasons = [text for why, text in _UNUSABLE.items() if why in facts.condition.dropped]
        if reasons or stated.topic or stated.datum:
            why = reasons[0] if reasons else "Check gnss.topic, and what was dropped."
            placed = facts.parameters.mode != "slam" or (gnss is not None and gnss.tied)
            yield Finding("no_fixes", GOOD if placed else DOUBTFUL, f"No GNSS fix was used. {why}")
        return
    if not gnss.tied:
        yield Finding(
            "no_heading",
            DOUBTFUL,
            "The fixes have not shown which way the map faces, so it is not yet on the Earth. "
            "Drive about ten times as far as their error, under open sky.",
        )
    elif not facts.condition.lost and (gnss.astray > ASTRAY or gnss.rejected > MOST_REJECTED):
        lately = f"those of the last {gnss.astray:.0f} s"
        yield Finding(
            "fixes_rejected",
            DOUBTFUL,
            f"The fixes do not fit the map: {lately if gnss.astray > ASTRAY else 'many'} were "
            "rejected. Check the reception, the antenna's place, and the odometry's scale.",
        )
    elif gnss.factor > 1:
        harmful = gnss.factor > UNDERSTATED
        outcome = "so the map may be misplaced on the Earth" if harmful else "and were weighed so"
        yield Finding(
            "fixes_noisy",
            DOUBTFUL if harmful else GOOD,
            f"The fixes are {gnss.factor:.1f} times as far off as stated, {outcome}. Check "
            "gnss.std or the receiver's covariance, the antenna, gnss.time_offset, and that "
            "latitude and longitude are not swapped.",
        )
    if gnss.silent > SILENT:
        yield Finding("no_fixes", GOOD, f"No GNSS fix has come for {gnss.silent:.0f} s.")
