"""The mishaps are what they claim to be, and the judges tell a wrong run from a right one."""

import math
from itertools import pairwise

import mishaps
import numpy as np
import pytest
from drives import SPEED, rectangle, through
from mishap_judges import Evidence, no_wrong_pose, right_loop, whole_map
from mishap_kinds import MISHAPS, strike
from worlds import events_of, shipped_world

from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Pose, between, transform
from ekf_slam_ros.messages.poles import poles
from ekf_slam_ros.sim.simulation import simulate


def split(recording):
    events = events_of(recording)
    return [[e for e in events if isinstance(e, Scan) == scans] for scans in (False, True)]


def numbers(events):
    return np.hstack([np.hstack(event[:3]) for event in events])


def perfect(drive):
    recording = drive.recording(ids=False)
    poses, points = recording.truth.poses, recording.truth.landmarks
    marks = [Landmark(k, x, y, np.eye(2), identified=False) for k, (x, y) in points.items()]
    return Evidence(drive, recording, marks, poses.copy(), np.full(len(poses), len(marks)))


@pytest.mark.parametrize("name", ["room", "cones", "beacons", "poles"])
def test_without_a_mishap_a_drive_is_the_simulators_run(name):
    world = shipped_world(name, {"route.laps": 0.1})
    ours, theirs = through(world, 3).recording(), simulate(world, 3, poles)
    for first, second in zip(split(ours), split(theirs), strict=True):
        assert numbers(first) == pytest.approx(numbers(second), abs=1e-6)


@pytest.mark.parametrize("name", sorted(set(MISHAPS) - {"control"}))
def test_a_mishap_changes_a_copy_as_its_seed_says(name):
    drive = through(shipped_world("ring", {"route.laps": 2, "route.speed": 4}), 1)
    first, again, sound = (
        numbers(events_of(strike(drive, mishap).recording())) for mishap in (name, name, "control")
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, sound)


def test_a_carried_robot_has_still_wheels_and_no_scans():
    drive = strike(rectangle(0), "carried")
    odometry, scans = split(drive.recording())
    assert len({event[1:3] for event in odometry[drive.struck]}) == 1
    assert np.diff([scan.t for scan in scans]).max() == pytest.approx(16.1)


def test_an_unsigned_reverse_reports_four_metres_backwards_as_forwards():
    drive = strike(rectangle(0), "unsigned_reverse")
    poses = [Pose(*row) for row in drive.poses]
    forward = np.array([0, *(between(a, b).x for a, b in pairwise(poses))])
    assert forward[drive.struck].sum() == pytest.approx(-4, abs=0.06)
    assert drive.controls[drive.struck, SPEED].sum() * drive.dt == pytest.approx(4, abs=0.2)
    assert abs(forward).max() == pytest.approx(0.05)


def test_the_riding_tag_stays_ahead_and_is_no_true_landmark():
    recording = strike(rectangle(0), "moving_tag").recording()
    ranges = [s.ranges[s.ids.index(99)] for s in split(recording)[1] if 99 in s.ids]
    assert len(ranges) in (99, 100) and np.allclose(ranges, 2.5, atol=0.2)
    assert len(recording.truth.landmarks) == 20


def test_the_truth_has_a_moved_tag_in_its_new_place():
    drive = strike(rectangle(0), "moved_tag")
    places = np.array(list(drive.recording().truth.landmarks.values())) @ [1, 1j]
    *others, moved = np.sort(abs(places - drive.scene.points))
    assert not any(others) and 1 <= moved <= 2


@pytest.mark.parametrize("metres", [1, 8])
def test_a_run_resumes_as_far_away_as_it_says(metres):
    drive = strike(rectangle(0), f"resumed_{metres}m")
    assert abs(np.diff(drive.positions)[drive.cut - 1]) == pytest.approx(metres, abs=0.1)


def test_each_fault_of_a_map_is_named():
    run = perfect(rectangle(0))
    first, *rest = run.landmarks
    off = first._replace(x=first.x + 0.7)
    assert whole_map(run) == []
    assert whole_map(run._replace(landmarks=rest)) == ["1 missing"]
    assert whole_map(run._replace(landmarks=[first, off, *rest])) == ["1 doubled or false"]
    assert whole_map(run._replace(landmarks=[off, *rest]))[0].startswith("a landmark 0.6")
    assert whole_map(run._replace(poses=run.poses + np.eye(4)[1])) == ["last pose 1.00 m off"]
    assert whole_map(run._replace(poses=run.poses[:-20])) == ["no pose at the end"]


def test_a_loop_that_closes_late_or_one_spacing_off_fails():
    run = perfect(through("posts", 0))
    assert right_loop(run) == []
    assert right_loop(run._replace(counts=run.counts + 20)) == ["closed late"]
    slipped = transform(Pose(0, 28, math.tau / 60), run.drive.positions - 28j)
    run.poses[:, 1:3] = np.c_[slipped.real, slipped.imag]
    assert right_loop(run) == ["the end is 2.9 m off against the start"]


def test_wrong_poses_count_once_scans_are_back():
    run = perfect(strike(rectangle(0), "carried"))
    run.poses[run.drive.struck, 1] += 3
    assert no_wrong_pose(run) == []
    run.poses[run.drive.struck.stop + 10 :][:5, 1] += 3
    assert no_wrong_pose(run) == ["5 wrong poses"]


def test_the_exit_status_tells_whether_the_rows_are_met(capsys, monkeypatch):
    monkeypatch.setitem(mishaps.ROWS, "hopeless", mishaps.Row("wrong_tag_size"))
    assert mishaps.main(["control", "--seeds", "1", "--jobs", "1"]) == 0
    assert "| `control` | 1 of 1 |" in capsys.readouterr().out
    assert mishaps.main(["hopeless", "--seeds", "1", "--first", "7", "--jobs", "1"]) == 1
    assert "**missed** | 7: " in capsys.readouterr().out
