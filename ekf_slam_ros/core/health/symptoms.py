"""What is wrong with the map or the pose, whatever the cause."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from typing import Any

from ekf_slam_ros.core.health.audit import ABSENT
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

MOSTLY_LOST, MUCH_LOST = 0.4, 0.1  # of the checks
UNTESTED = 5.0  # m and rad of travel, in which some landmark should have come into view
OFTEN = 2.2  # recent times that the robot or a landmark was put elsewhere
LATELY = 0.5  # what is left of one event, as it fades
MOST_REJECTED = 0.15
LOOSE, TIGHT = 0.2, 2.0  # mean squared errors in σ², beyond which the noise is set wrong
FEWEST = 30  # detections, before a share of them says anything
PATCHY, LONG_ABSENT = 0.015, 5
"""A sensor whose landmarks come back late so often must miss one for so many checks."""
SPURIOUS = 0.08  # of the landmarks
GONE = 10  # checks
CROWDED = 0.2  # of the detections, dropped as ambiguous
RARE = 0.1  # of the sightings that a landmark usually has
FEWEST_SKIDS, SKIDDING, MUCH_SKIDDING = 5, 0.07, 0.3  # in all, and for each check
CHURN, TURNOVER = 2.0, 1.0  # recent merges, and recent removals, for each landmark
RAISED = 1.5  # times the stated noise
ODD, ODD_CHECKS = 4.0, 8  # times the usual squared error, over so many checks


def of_standing(facts: Facts) -> Iterator[Finding]:
    """Is there a map, is the robot in it, and is it of one piece?"""
    condition, audit = facts.condition, facts.audit
    share = audit.share("checks_lost", "checks")
    if facts.events["lookalike"]:
        yield Finding(
            "lookalike",
            DOUBTFUL,
            "The robot had to find itself among landmarks that repeat, so it may be whole spacings "
            "off. Check its pose. Give some landmarks ids, or break their pattern.",
        )
    if condition.untested > UNTESTED and not (condition.gnss and condition.gnss.fixes):
        yield Finding(
            "untested",
            DOUBTFUL,
            "No landmark has confirmed the robot's place in the map, so the pose is dead reckoning "
            "from a guess. Check that the detector sees landmarks, and what was dropped.",
        )
    if facts.parameters.mode == "localization":
        check = "Check that map_file is of this place and up to date"
        never = audit.totals.get("checks_lost") == audit.totals.get("checks")
        if condition.lost and never and "found" not in facts.notes:
            message = f"{check}, or give initial_pose.x, .y and .yaw."
            if "range" in condition.waiting:
                message += " Ranges alone may fit a mirrored pose until the robot turns."
            yield Finding("lost", FAILED, f"The robot never found itself in the map. {message}")
        elif share > MOSTLY_LOST or condition.lost or audit.astray > MOSTLY_LOST:
            what = "is lost" if condition.lost else "has lately seen little that fits the map"
            what = f"was lost for {share:.0%} of the time" if share > MOSTLY_LOST else what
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
    elif share > MUCH_LOST and facts.events["lost"] > 1:
        yield Finding(
            "often_lost",
            DOUBTFUL,
            f"The robot lost its place {times(facts.events['lost'])}, for {share:.0%} of the time, "
            "so the map may have gaps or doubles. Check the odometry, and whether the detector "
            "reports things that move or often misses what is there.",
        )
    older = sorted(condition.names.difference(condition.adrift), key=str)
    if condition.adrift and len(older) <= SPURIOUS * len(condition.names):
        what = f"{listed(older)} came before a break in the tracking, and could not be tied on."
        yield Finding("unjoined", GOOD, f"{what} The rest of the map is of one piece.", older)
    elif condition.adrift:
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
    names, audit = facts.condition.names, facts.audit
    limit = LONG_ABSENT if audit.share("late_returns", "returns") > PATCHY else ABSENT
    doubles = [
        name
        for name, row in audit.attendance.items()
        if name in names and (row.absent >= limit or (row.replaced >= ABSENT and row.twin in names))
    ]
    if len(doubles) > max(SPURIOUS * len(names), 1):
        yield Finding(
            "doubling",
            DOUBTFUL,
            f"The map seems to hold doubles or false landmarks: {len(doubles)} of {len(names)} go "
            "unseen in plain view, or only take turns with a close neighbour. Check for things "
            "that move, sensor.mount, and noise that is set too low (motion.*_std, sensor.*_std).",
            doubles,
        )
    elif names and facts.lately("landmarks_merged") > CHURN * len(names):
        yield Finding(
            "merging",
            DOUBTFUL,
            f"Landmarks were merged {times(facts.events['landmarks_merged'])}, so neighbours may "
            "have been taken for one. Check that the sensor's noise is not set too high.",
        )
    elif facts.lately("landmark_removed") > max(TURNOVER * len(names), OFTEN):
        yield Finding(
            "vanishing",
            DOUBTFUL,
            f"Landmarks went unseen and were removed {times(facts.events['landmark_removed'])}, so "
            "the map may be drawn anew on every visit. Check for things that move, sensor.mount, "
            "and noise that is set too low (motion.*_std, sensor.*_std).",
        )
    elif crowding := [*_of_crowding(facts)]:
        yield from crowding
    elif gone := [name for name in doubles if audit.attendance[name].absent >= GONE]:
        yield Finding(
            "unseen_landmark",
            GOOD,
            f"{listed(gone)} went unseen for long in plain view, and may have been moved or taken "
            "away. Unless something stands in the way, lower landmarks.forget_after.",
            gone,
        )


def _of_crowding(facts: Facts) -> Iterator[Finding]:
    """Among neighbours that look alike most doubles stay hidden, so one sign of any is enough."""
    audit, names = facts.audit, facts.condition.names
    share = audit.share("ambiguous", "detections")
    counts = {name: row.sightings for name, row in audit.attendance.items() if name in names}
    if share < CROWDED or audit.totals.get("ambiguous", 0) <= FEWEST or not counts:
        return
    few = RARE * statistics.median(counts.values())
    doubted = [name for name, count in counts.items() if count < few]
    harm = ", so some landmarks may be missing or mapped twice" if doubted else ""
    yield Finding(
        "crowded",
        DOUBTFUL if doubted else GOOD,
        f"{share:.0%} of the detections could be of more than one landmark{harm}. Give the "
        "landmarks ids, set them farther apart, or lower sensor.max_range.",
        doubted,
    )


def of_odometry(facts: Facts) -> Iterator[Finding]:
    """Did the landmarks have to overrule the odometry?"""
    skids, checks = facts.condition.skids, facts.audit.totals.get("checks", 0)
    if facts.backwards > LATELY:
        yield Finding(
            "odometry",
            DOUBTFUL,
            "For a while the robot drove one way, and the odometry reported the other. Check that "
            "the odometry's speed is negative in reverse: some encoders count without a sign.",
        )
    elif count := facts.events["robot_recovered"]:
        often = facts.lately("robot_recovered") + facts.lately("landmark_moved") > OFTEN
        yield Finding(
            "odometry",
            DOUBTFUL if often or skids > FEWEST_SKIDS + MUCH_SKIDDING * checks else GOOD,
            f"The landmarks contradicted the odometry {times(count)}, and the pose was corrected. "
            "Unless the robot was carried or started elsewhere, check the odometry: wheel slip, "
            "its sign in reverse, its frame, and whether a second node publishes it.",
        )
    elif skids >= max(FEWEST_SKIDS, SKIDDING * checks):
        yield Finding(
            "odometry",
            DOUBTFUL if skids > FEWEST_SKIDS + MUCH_SKIDDING * checks else GOOD,
            f"The odometry slipped against the landmarks {times(skids)}. Check the wheels' grip, "
            "sensor.time_offset, and whether a second node publishes the odometry.",
        )
    elif jumps := facts.events["odometry_jump"]:
        yield Finding(
            "odometry",
            GOOD,
            f"The odometry jumped {times(jumps)}, and the jump was left out. Unless it was "
            "restarted, check the encoders, and whether a second node publishes it.",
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
            DOUBTFUL if facts.lately("landmark_moved") > many else GOOD,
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


def of_wrong_noise(facts: Facts, harmed: bool) -> Iterator[Finding]:
    """Is noise that is set wrong the cause of some harm, or a harm itself?"""
    audit, parameters = facts.audit, facts.parameters
    if audit.totals.get("matched", 0) < FEWEST:
        return
    rejected, error = audit.share("rejected", "matched"), audit.share("squares", "matched")
    tune = "'ekf-slam tune' fits the noise to a recording."
    crowded = audit.share("ambiguous", "detections") > CROWDED
    if rejected > MOST_REJECTED or ((harmed or crowded) and error > TIGHT):
        learn = "" if parameters.adapt_noise else ", or set adapt_noise to true"
        yield Finding(
            NOISE,
            DOUBTFUL,
            "The detections lie much farther from their landmarks than the noise allows. Check "
            f"sensor.mount, and raise sensor.*_std and motion.*_std{learn}. {tune}",
        )
    elif harmed and error < LOOSE and crowded:
        yield Finding(
            NOISE,
            DOUBTFUL,
            "The noise is set so high that neighbouring landmarks cannot be told apart. Lower "
            f"sensor.range_std and sensor.bearing_std. {tune}",
        )


def of_learnt_noise(facts: Facts) -> Iterator[Finding]:
    """Tell of noise that was set too low, which did no harm since it was learnt."""
    stated: dict[str, Any] = facts.parameters.values()
    learnt = facts.learnt_noise.items()
    if raised := [
        f"{name} to {value:.2g}" for name, value in learnt if value > RAISED * stated[name]
    ]:
        message = f"Unless sensor.time_offset is to blame, set {', '.join(raised)} from the start."
        yield Finding(NOISE, GOOD, f"The noise is higher than stated, and was raised. {message}")
