"""Whether a run came through. Each judge returns the faults in words, and none for a pass."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from drives import Drive

from ekf_slam_ros.analysis.scoring import errors
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array, Pose, transform
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.tally import Tally

LANDMARK_OFF = 0.5  # m
LAST_POSE_OFF = 0.3  # m
WRONG_POSE = 0.5  # m
STALE = 0.5  # s; a last pose older than this is none
OFTEN = 20  # scans with a landmark in view, after which it must be in the map
CLOSED_BY = 4 / 3  # laps


class Evidence(NamedTuple):
    """What a run was given, and what it gave."""

    drive: Drive
    recording: Recording
    landmarks: Sequence[Landmark]
    poses: Array
    """Each published pose, as a row that begins with (t, x, y, yaw)."""
    counts: Array
    """The number of landmarks at each of those."""


def whole_map(run: Evidence) -> list[str]:
    """Once aligned, no landmark is far off, doubled or missing, and the last pose is right."""
    mapped = errors.map_error(run.landmarks, run.recording.truth, guess=Pose())
    faults = _miscounted(run, mapped)
    if mapped.worst > LANDMARK_OFF:
        faults.append(f"a landmark {mapped.worst:.2f} m off")
    return faults + _last_pose(run, mapped.truth_from_map)


def right_loop(run: Evidence) -> list[str]:
    """The loop is closed in the right place and in time, and no landmark is doubled or missing.

    A regular pattern fits itself in many ways, so the end of the path chooses the alignment. The
    start, where the map is anchored, then shows a slip.
    """
    truth, drive = run.recording.truth, run.drive
    closed_at = np.quantile(truth.poses[:, 0], CLOSED_BY / drive.world.route.laps)
    late = run.poses[:, 0] >= closed_at
    ending = errors.trajectory_error(run.poses[late][-len(run.poses) // 6 :], truth)
    if ending is None:
        return ["no pose at the end"]
    mapped = errors.map_error(run.landmarks, truth, guess=ending.truth_from_map)
    faults, points = _miscounted(run, mapped), drive.scene.points
    half_spacing = np.median(np.sort(abs(points - points[:, None]))[:, 1]) / 2
    start = drive.positions[:1]
    if (slip := abs(transform(mapped.truth_from_map, start) - start)[0]) > half_spacing:
        faults.append(f"the end is {slip:.1f} m off against the start")
    if faults:
        return faults
    off = _distances(run.poses[late], truth, mapped.truth_from_map).max()
    # A false landmark or two may come and go. An open loop adds every one that is passed.
    if off > half_spacing or run.counts[late].max() > 1.05 * len(points):
        return ["closed late"]
    return []


def no_wrong_pose(run: Evidence) -> list[str]:
    """No wrong pose is published once detections are back, and the robot is found in the end."""
    drive, recording = run.drive, run.recording
    set_down = drive.times()[drive.struck.stop - 1]
    events = recording.events(Parameters.of(recording.settings), Tally())
    back = next(e.t for e in events if isinstance(e, Scan) and e.t > set_down and len(e.ranges))
    since = run.poses[run.poses[:, 0] >= back + drive.world.sensor.latency]
    wrong = np.count_nonzero(_distances(since, recording.truth, Pose()) > WRONG_POSE)
    return [f"{wrong} wrong poses"] * bool(wrong) + _last_pose(run, Pose())


def _miscounted(run: Evidence, mapped: errors.MapError) -> list[str]:
    drive = run.drive
    chances = drive.in_view().sum(axis=0) * drive.dt * drive.world.sensor.rate
    often = {name for name in run.recording.truth.landmarks if chances[name] >= OFTEN}
    missing = often - set(mapped.matched.values())
    counts = {"doubled or false": mapped.spurious, "missing": len(missing)}
    return [f"{count} {what}" for what, count in counts.items() if count]


def _last_pose(run: Evidence, truth_from_map: Pose) -> list[str]:
    truth = run.recording.truth
    if not len(run.poses) or run.poses[-1, 0] < truth.poses[-1, 0] - STALE:
        return ["no pose at the end"]
    off = _distances(run.poses[-1:], truth, truth_from_map)[0]
    return [] if off <= LAST_POSE_OFF else [f"last pose {off:.2f} m off"]


def _distances(poses: Array, truth: Truth, truth_from_map: Pose) -> Array:
    true = np.interp(poses[:, 0], truth.poses[:, 0], errors.positions(truth.poses))
    return abs(transform(truth_from_map, errors.positions(poses)) - true)
