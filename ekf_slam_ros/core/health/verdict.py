"""The verdict on a run: every finding, with causes before their symptoms."""

from __future__ import annotations

from ekf_slam_ros.core.health import aids, causes, symptoms
from ekf_slam_ros.core.health.findings import GOOD, STATES, Facts, Finding, Health


def diagnose(facts: Facts) -> Health:
    """Judge a run."""
    findings = _findings(facts)
    state = max((found.state for found in findings), key=STATES.index, default=GOOD)
    return Health(state, findings)


def _findings(facts: Facts) -> list[Finding]:
    harm = [*aids.of_aids(facts), *symptoms.of_standing(facts), *symptoms.of_doubling(facts)]
    if cause := causes.of_motion(facts):
        # Such a fault also shows as a time offset, restless landmarks and noise, which mislead.
        return [cause, *harm]
    timing = list(causes.of_timing(facts))
    others = [*symptoms.of_odometry(facts), *causes.of_calibration(facts), *harm]
    others += symptoms.of_landmarks(facts)
    harmed = any(found.state != GOOD for found in others)
    if any(found.state != GOOD for found in timing):
        return timing + others
    if not facts.backwards > symptoms.LATELY and (
        noise := [*symptoms.of_wrong_noise(facts, harmed)]
    ):
        return noise + others + timing
    if not harmed:
        return [*timing, *others, *symptoms.of_learnt_noise(facts)]
    # A mishap of the odometry is the likely cause of any harm. Other remarks are not.
    others.sort(key=lambda found: found.state == GOOD and found.name != "odometry")
    return others + timing
