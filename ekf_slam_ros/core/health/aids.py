"""What is wrong with ranges alone or bearings alone."""

from __future__ import annotations

from collections.abc import Iterator

from ekf_slam_ros.core.health.findings import DOUBTFUL, GOOD, Facts, Finding, listed

_NEEDS = {
    "range": "Ranges from a straight line fit a beacon and its mirror image alike. Drive through "
    "a turn within reach of it, and check sensor.range_scale and sensor.beacon_height.",
    "bearing": "A landmark that is straight ahead or far away shows no parallax. Drive past it, "
    "and check sensor.mount.",
}


def of_aids(facts: Facts) -> Iterator[Finding]:
    """Is all well with the measurements that are no ordinary detections?"""
    yield from _of_waiting(facts)


def _of_waiting(facts: Facts) -> Iterator[Finding]:
    """Do landmarks still wait for their place? That harms nothing where others are mapped."""
    for kind, names in facts.condition.waiting.items():
        if names:
            state = GOOD if len(facts.condition.names) >= min(len(names), 3) else DOUBTFUL
            what = f"{listed(names)} cannot be placed from {kind}s alone yet."
            yield Finding("waiting", state, f"{what} {_NEEDS[kind]}")
