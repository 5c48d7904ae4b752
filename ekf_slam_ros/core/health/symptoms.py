"""What is wrong with the map or the pose, whatever the cause."""

from __future__ import annotations

import statistics
from collections.abc import Iterator

from ekf_slam_ros.core.health.findings import (
    DOUBTFUL,
    FAILED,
    GOOD,
    NOISE,
    Facts,
    Finding,
    listed,
    times,
)

MOSTLY_LOST = 0.4  # of the checks
OFTEN = 3.0  # recent times that the robot was lost or put back
MOST_REJECTED = 0.15
FEWEST = 30  # matched detections, before their share says anything
ABSENT = 2  # checks
SPURIOUS = 0.08  # of the landmarks
RAISED = 1.5  # times the stated noise
ODD, ODD_CHECKS = 4.0, 8  # times the usual squared error, over so many checks


def of_standing(facts: Facts) -> Iterator[Finding]:
    """Is there a map, is the robot in it, and is it of one piece?"""
    condition, audit = facts.condition, facts.audit
    share = audit.share("checks_lost", "checks")
    if facts.parameters.mode == "localization":
        check = "Check that map_file is of this place and up to date"
        if condition.lost and audit.totals["checks_lost"] == audit.totals["checks"]:
            message = f"{check}, or give initial_pose.x, .y and .yaw."
            yield Finding("lost", FAILED, f"The robot never found itself in the map. {message}")
        elif share > MOSTLY_LOST or condition.lost:
            what = f"was lost for {share:.0%} of the time" if share > MOSTLY_LOST else "is lost"
            message = f"The robot {what}. {check}, and that the sensor's noise is not set too low."
            yield Finding("lost", FAILED if share > MOSTLY_LOST else DOUBTFUL, message)
        return
    if not condition.names:
        yield Finding(
            "no_landmarks",
            FAILED,
            "No landmark was mapped, so the path is dead reckoning. Check what was dropped, and "
            "that each landmark is detected landmarks.confirm_after times.",
        )
    elif condition.lost:
        yield Finding(
            "lost",
            DOUBTFUL,
            "The robot is lost: what it sees does not fit the map, which is kept as it was. Drive "
            "back to mapped landmarks, and check the odometry for slips and jumps.",
        )
    if condition.adrift:
        yield Finding(
            "unjoined",
            DOUBTFUL,
            f"{len(condition.adrift)} landmarks were mapped after the robot lost its place, and "
            "never fitted the rest. They may be misplaced, or be old ones again. Drive from them "
            "to landmarks that were mapped before.",
            condition.adrift,
        )


def of_doubling(facts: Facts) -> Iterator[Finding]:
    """Are landmarks without ids in the map twice? Then the sensor sees only one of the two."""
    names = facts.condition.names
    absent = [n for n, row in facts.audit.attendance.items() if row.absent >= ABSENT and n in names]
    if len(absent) > max(SPURIOUS * len(names), 1):
        yield Finding(
            "doubling",
            DOUBTFUL,
            f"The map seems to be doubling: {len(absent)} of its {len(names)} landmarks were not "
            "seen where they should have been, while others were. Check sensor.mount, and that "
            "the noise of the odometry (motion.*_std) and of the sensor is not set too low.",
            absent,
        )


def of_odometry(facts: Facts) -> Iterator[Finding]:
    """Did the landmarks have to overrule the odometry?"""
    events, recent = facts.events, facts.audit.recent
    if not (count := events["robot_recovered"]):
        return
    often = recent.get("robot_recovered", 0.0) + count - facts.audit.totals["robot_recovered"]
    yield Finding(
        "odometry",
        DOUBTFUL if often > OFTEN else GOOD,
        f"The landmarks contradicted the odometry {times(count)}, and the pose was corrected. "
        "Unless the robot was carried, check the odometry: wheel slip, its sign in reverse, its "
        "frame, and whether a second node publishes it.",
    )


def of_landmarks(facts: Facts) -> Iterator[Finding]:
    """Do some landmarks behave unlike the others?"""
    names, restless = facts.condition.names, facts.condition.restless
    many = max(SPURIOUS * len(names), 2)
    if restless:
        yield Finding(
            "restless_landmark",
            DOUBTFUL if len(restless) > many else GOOD,
            f"{listed(restless)} did not stay in one place. A tag that moves, or an id that two "
            "tags share, belongs in landmarks.ignore.",
            restless,
        )
    if moved := facts.events["landmark_moved"]:
        yield Finding(
            "moved_landmarks",
            DOUBTFUL if facts.audit.recent.get("landmark_moved", 0.0) > many else GOOD,
            f"A landmark was seen in a new place and moved there, {times(moved)}. If none really "
            "moved, check the odometry's sign and frame, and sensor.mount.",
        )
    rows = facts.audit.errors.items()
    errors = {name: total / n for name, (n, total) in rows if n > ODD_CHECKS and name in names}
    usual = max(statistics.median(errors.values()), 1.0) if errors else 1.0
    if odd := [name for name, error in errors.items() if error > ODD * usual]:
        yield Finding(
            "odd_landmark",
            DOUBTFUL if len(odd) > many else GOOD,
            f"{listed(odd)} fitted far worse than the others. Check for a tag that moves, has "
            "another size or shares its id, and list it in landmarks.ignore.",
            odd,
        )


def of_noise(facts: Facts) -> Iterator[Finding]:
    """Is the noise set too low? That is harmless where it was learnt."""
    audit, stated = facts.audit, facts.parameters.values()
    rejected = audit.share("rejected", "matched")
    raised = [
        f"{name} to {value:.2g}"
        for name, value in facts.learnt_noise.items()
        if value > RAISED * float(str(stated[name]))
    ]
    if rejected > MOST_REJECTED and audit.totals["matched"] > FEWEST:
        yield Finding(
            NOISE,
            DOUBTFUL,
            f"{rejected:.0%} of the detections lay too far from their landmarks to be used. Check "
            "sensor.mount, and raise the noise, which 'ekf-slam tune' fits to a recording.",
        )
    elif raised:
        message = f"To have it from the start, set {', '.join(raised)}."
        yield Finding(NOISE, GOOD, f"The noise is higher than stated, and was raised. {message}")
