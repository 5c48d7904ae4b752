"""The verdict on a run: every finding, with causes before their symptoms."""

from __future__ import annotations

from ekf_slam_ros.core.health import causes, symptoms
from ekf_slam_ros.core.health.findings import GOOD, NOISE, STATES, Facts, Health


def diagnose(facts: Facts) -> Health:
    """Judge a run."""
    harm = [*symptoms.of_standing(facts), *symptoms.of_doubling(facts)]
    if cause := causes.of_motion(facts):
        # Such a fault also shows as a time offset, restless landmarks and noise, which mislead.
        findings = [cause, *harm]
    else:
        findings = [
            *causes.of_timing(facts),
            *symptoms.of_odometry(facts),
            *harm,
            *symptoms.of_landmarks(facts),
            *symptoms.of_noise(facts),
        ]
        findings.sort(key=lambda found: found.state == GOOD)
        if findings and findings[0].state != GOOD and findings[0].name != NOISE:
            findings = [found for found in findings if found.name != NOISE]
    state = max((found.state for found in findings), key=STATES.index, default=GOOD)
    return Health(state, findings)
