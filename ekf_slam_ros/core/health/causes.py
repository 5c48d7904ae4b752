"""Faults of the set-up, which show as a disagreement between the odometry and the detections."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from ekf_slam_ros.core.health.findings import DOUBTFUL, FAILED, GOOD, Facts, Finding
from ekf_slam_ros.core.health.offset import OFFSETS, STEP

SCALE, TURN = 1.15, 1.35
"""The factors by which the odometry's distances and turns may be off, either way."""
ASIDE, CRAB = math.radians(15), math.radians(10)
WILD = 10.0  # times the stated noise; near the most that can be learnt
NOTABLE_OFFSET, HARMFUL_OFFSET = 0.05, 0.15  # s
UNSTEADY = "noise", "doubling", "vanishing", "restless_landmark", "moved_landmarks", "odd_landmark"


def of_input(facts: Facts) -> Iterator[Finding]:
    """Report detections that never reach the filter."""
    if (reason := facts.unused) is not None:
        yield Finding(
            "needs_id" if reason == "needs_id" else "unused_input",
            DOUBTFUL,
            f"Many detections are dropped as {reason}, so the result rests on the odometry and "
            f"on what is left. {facts.notes[reason]}",
        )


def of_given_poses(facts: Facts, findings: list[Finding]) -> Iterator[Finding]:
    """In ``mode: mapping``, a map that will not stay put is most likely the poses' fault."""
    harm = [found.name for found in findings if found.state != GOOD]
    if facts.parameters.mode == "mapping" and harm and harm[0] in UNSTEADY:
        yield Finding(
            "given_poses",
            DOUBTFUL,
            "The landmarks do not stay where the given poses put them. mode: mapping takes the "
            "odometry as exact: if it drifts, as wheel odometry does, use mode: slam.",
        )


def of_motion(facts: Facts) -> Finding | None:
    """Return the one fault that best explains a disagreement. Each mimics those after it."""
    seen, parameters = facts.seen, facts.parameters
    steered = parameters.motion.model in ("car", "guided")
    if seen.turn < 0:
        odometry = "the steering angle's sign" if steered else "swapped left and right wheels"
        return Finding(
            "mirrored",
            FAILED,
            "The detections and the odometry turn opposite ways. Either the bearings run "
            "clockwise, which mirrors the map, or the odometry turns the wrong way. Check that a "
            "landmark on the left has a positive bearing (is the sensor upside down?), and that "
            f"a left turn raises the odometry's yaw (look for {odometry}).",
        )
    if seen.speed:
        return Finding(
            "dead_odometry",
            FAILED,
            "Landmarks sweep past while the odometry stands still. Check that the wheel encoders "
            "count, and that odom_topic and odom_source give a position that changes as the "
            "robot drives.",
        )
    if abs(seen.direction) > ASIDE:
        way = f"about {math.degrees(seen.direction):.0f}° left of".replace("-", "")
        way = way.replace("left", "right") if seen.direction < 0 else way
        return Finding(
            "direction",
            FAILED,
            f"By the detections, the robot drives {'opposite to' if seen.direction > 3 else way} "
            "where the odometry says. Check the sensor's yaw in TF or sensor.mount, and the sign "
            "of the odometry's speed.",
        )
    learnt = _learnt_scale(facts)
    borne_out = (learnt - 1) * (seen.scale - 1) > 0
    if scale := _beyond(SCALE, learnt if borne_out else 1.0, seen.scale):
        wheels = "guided.wheel_radius" if parameters.motion.model == "guided" else "wheel radius"
        return Finding(
            "scale",
            DOUBTFUL,
            f"Distances by the detections are {scale:.2f} times those by the odometry, so the "
            "map's scale may be wrong. Check the tag size or range unit in the detector, and the "
            f"odometry's {wheels}. If the odometry is right, set sensor.range_scale to "
            f"{scale * parameters.sensor.range_scale:.2f}.",
        )
    if seen.turn == 0 or _beyond(TURN, seen.turn):
        geometry = "motion.wheelbase" if steered else "the distance between the wheels"
        return Finding(
            "turn_scale",
            DOUBTFUL,
            f"By the detections, the robot turns about {seen.turn:.1f} times as far as the "
            f"odometry says. Check {geometry}, the gyro's scale, and that angles are in radians.",
        )
    return None


def of_calibration(facts: Facts) -> Iterator[Finding]:
    """Report what the filter learnt beyond belief, where the glimpses have named no fault."""
    stated: dict[str, Any] = facts.parameters.values()
    crab = facts.calibration.get("crab", (0.0, 0.0))[0]
    raised = [name for name, value in facts.learnt_noise.items() if value > WILD * stated[name] > 0]
    if abs(crab) > CRAB:
        yield Finding(
            "strained",
            DOUBTFUL,
            f"The filter had to turn the direction of travel by {math.degrees(abs(crab)):.0f}°, so "
            "the map may be bent. Check the sensor's yaw in TF or sensor.mount.",
        )
    elif scale := _beyond(SCALE, _learnt_scale(facts)):
        yield Finding(
            "strained",
            DOUBTFUL,
            f"The filter had to scale the odometry by {scale:.2f} to fit the map, so the map may "
            "be bent. Check for a landmark that moves, and then the tag size and the wheel radius.",
        )
    elif raised:
        yield Finding(
            "strained",
            DOUBTFUL,
            f"The filter needs over {WILD:g} times the stated {', '.join(raised)}, so the map may "
            "be bent. Unless that was set far too low, check the odometry and sensor.mount.",
        )


def of_timing(facts: Facts) -> Iterator[Finding]:
    """Report a time offset. It does no harm once it is applied."""
    sensor, offset = facts.parameters.sensor, facts.time_offset
    if abs(offset) < NOTABLE_OFFSET:
        return
    state, side = GOOD, "late" if offset < 0 else "early"
    what = f"The detections are stamped {abs(offset):.2f} s {side} against the odometry"
    setting = f"sensor.time_offset to {sensor.time_offset + offset:.2f}"
    if not OFFSETS[0] + STEP / 2 < offset < OFFSETS[-1] - STEP / 2:
        state = DOUBTFUL
        message = f"{what}, or more. Synchronise the clocks, or set {setting} and run again."
    elif sensor.learn_time_offset:
        message = f"{what}, which is allowed for. To have it from the start, set {setting}."
    else:
        state = DOUBTFUL if abs(offset) > HARMFUL_OFFSET else GOOD
        message = f"{what}. Set {setting}, or sensor.learn_time_offset to true."
    yield Finding("time_offset", state, message)


def of_guesses(facts: Facts) -> Iterator[Finding]:
    """Report what had to be guessed about when the detections were made."""
    notes = facts.notes
    if "sweep_unknown" in notes:
        state = GOOD if "sweep_found" in notes else DOUBTFUL
        yield Finding("sweep_unknown", state, notes.get("sweep_found", notes["sweep_unknown"]))
    if "unset_stamp" in notes:
        delay_known = facts.time_offset or facts.parameters.sensor.time_offset
        yield Finding("unset_stamp", GOOD if delay_known else DOUBTFUL, notes["unset_stamp"])


def _learnt_scale(facts: Facts) -> float:
    """Return the filter's own estimate, which is finer than the glimpses' while it tracks."""
    if "wheel_radius" in facts.calibration:
        return facts.calibration["wheel_radius"][0] / facts.parameters.guided.wheel_radius
    return facts.calibration.get("distance_scale", (1.0, 0.0))[0]


def _beyond(limit: float, *factors: float) -> float | None:
    """Return the first factor that is farther from 1 than a limit."""
    return next((f for f in factors if f > 0 and not 1 / limit < f < limit), None)
