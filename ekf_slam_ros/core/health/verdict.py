"""The verdict on a run: every finding, with causes before their symptoms."""

from __future__ import annotations

from ekf_slam_ros.core.health import aids, causes, symptoms
from ekf_slam_ros.core.health.findings import GOOD, STATES, Facts, Finding, Health


def diagnose(facts: Facts) -> Health:
    """Judge a run."""
    findings = _findings(facts)
    if given_poses := [*causes.of_given_poses(facts, findings)]:
        findings = _explained(given_poses, findings)
    findings = [*causes.of_input(facts), *findings]
    state = max((found.state for found in findings), key=STATES.index, default=GOOD)
    return Health(state, findings)


def _findings(facts: Facts) -> list[Finding]:
    harm = [*aids.of_aids(facts), *symptoms.of_standing(facts), *symptoms.of_doubling(facts)]
    if cause := causes.of_motion(facts):
        # Such a fault also shows as a time offset, restless landmarks and noise, which mislead.
        return _explained([cause], harm)
    timing = [*causes.of_timing(facts), *causes.of_guesses(facts)]
    others = [*symptoms.of_odometry(facts), *causes.of_calibration(facts), *harm]
    others += symptoms.of_landmarks(facts)
    if any(found.state != GOOD for found in timing):
        return _explained(sorted(timing, key=lambda found: found.state == GOOD), others)
    if facts.backwards > symptoms.LATELY:
        return _explained(others[:1], others[1:]) + timing
    harmed = any(found.state != GOOD for found in others)
    if noise := [*symptoms.of_wrong_noise(facts, harmed)]:
        return _explained(noise, others) + timing
    if not harmed:
        return [*timing, *others, *symptoms.of_learnt_noise(facts)]
    # A mishap of the odometry is the likely cause of any harm. Other remarks are not.
    others.sort(key=lambda found: found.state == GOOD and found.name != "odometry")
    return others + timing


def _explained(reasons: list[Finding], effects: list[Finding]) -> list[Finding]:
    """Once the cause is known, the advice that comes with its symptoms would lead astray."""
    return reasons + [found._replace(message=found.matter) for found in effects]
