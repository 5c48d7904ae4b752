"""Time, bad input, and resuming."""

import math
import pickle

import numpy as np
import pytest
from scenes import ROOM, Scene, feed, map_error, pose_error, positions

from ekf_slam_ros.core.ekf import belief
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import SavedState
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Odometry, Scan, Steering, Velocity
from ekf_slam_ros.core.geometry import Pose, arc, compose, inverse, transform
from ekf_slam_ros.core.replay import run
from ekf_slam_ros.files.states import read_state, write_state


def assert_same(ours, theirs, tolerance=1e-9):
    assert positions(ours) == pytest.approx(positions(theirs), abs=tolerance)
    assert ours.map_covariance() == pytest.approx(theirs.map_covariance(), abs=tolerance)
    assert ours.pose()[:4] == pytest.approx(theirs.pose()[:4], abs=tolerance)
    assert ours.pose().covariance == pytest.approx(theirs.pose().covariance, abs=tolerance)


def delayed(events, seconds):
    return sorted(events, key=lambda event: event.t + seconds * isinstance(event, Scan))


def test_field_case_5_a_long_run_with_bad_numbers_stays_symmetric_and_positive():
    scene, estimator = Scene(ROOM[:2], noise=0.02), Engine()

    def drive(seconds):  # Every fifth step has a scan.
        events = scene.drive(seconds, 0.5, 1.0)
        return [event for k, event in enumerate(events) if k % 2 == 0 or k % 10 == 1]

    feed(estimator, drive(5000))
    feed(
        estimator,
        [Scan(scene.t, [math.nan, math.inf, 0.0, 3.0], [0, 0, 0, math.nan], [0, 1, 2, 3])],
    )
    feed(estimator, [Odometry(scene.t, 0, 0, math.nan), Velocity(scene.t, math.inf, 0)])
    feed(estimator, [Scan(math.nan, [1], [1]), Scan(scene.t, [1, 2], [1])])
    feed(estimator, drive(5000))
    assert estimator.tally.dropped == {"bad_detection": 4, "bad_odometry": 2, "bad_scan": 2}
    for covariance in estimator.pose().covariance, estimator.map_covariance():
        assert np.array_equal(covariance, covariance.T)
        assert np.linalg.eigvalsh(covariance)[0] > 0
    assert pose_error(estimator, scene) < 0.05


@pytest.mark.parametrize("straggler", [-1, -2])
@pytest.mark.parametrize("arrives_after", [1, 3, 9])
def test_field_case_7_a_bag_loops_and_an_old_message_follows(straggler, arrives_after):
    events = Scene(noise=0.02).drive(8, 0.5, 0.3)
    second = [*events[:arrives_after], events[straggler], *events[arrives_after:]]
    estimator = feed(Engine(), events[:-2] + second)
    assert (estimator.resets, estimator.tally.noted) == (1, {"time_rewound": 1})
    assert_same(estimator, feed(Engine(), events))


def test_field_case_7_a_single_late_message_erases_nothing():
    events = Scene().drive(8, 0.5, 0.3)
    estimator = feed(Engine(), [*events[:100], events[0], *events[100:]])
    assert estimator.tally.dropped == {"odometry_wrong_clock": 1}
    assert_same(estimator, feed(Engine(), events))


def test_field_case_8_late_detections_give_the_same_map():
    events = Scene(noise=0.02).drive(8, 0.5, 1.0, drift=0.02)
    estimator = feed(Engine(), delayed(events, 0.2))
    assert_same(estimator, feed(Engine(), events))
    estimator.add(events[41])
    assert estimator.tally.dropped == {"scan_too_old": 1}


def test_field_case_9_repeated_odometry_and_crossing_cameras():
    scene, estimator = Scene(), Engine()
    events = scene.drive(4, 0.5, 1.0)
    for odometry, scan, before in zip(events[2::2], events[3::2], events[1::2], strict=False):
        first = Scan(scan.t, scan.ranges[:3], scan.bearings[:3], scan.ids[:3], sensor="a")
        second = Scan(before.t, before.ranges[3:], before.bearings[3:], scan.ids[3:], sensor="b")
        feed(
            estimator, [odometry, odometry, odometry._replace(t=odometry.t - 0.001), first, second]
        )
    start = inverse(Pose(*events[2][1:]))
    expected = dict(enumerate(transform(start, np.array(ROOM))))
    assert positions(estimator) == pytest.approx(expected, abs=1e-6)
    assert estimator.tally.dropped == {"odometry_out_of_order": 2 * 39, "scan_before_odometry": 1}


def test_field_case_10_a_gap_is_bridged_with_more_uncertainty():
    scene = Scene([])
    events = scene.drive(10, 0.5, 0.1)
    whole, broken = feed(Engine(), events), feed(Engine(), events[:40] + events[140:])
    assert broken.pose()[:4] == pytest.approx(whole.pose()[:4])
    assert (broken.pose().covariance.diagonal() > whole.pose().covariance.diagonal()).all()
    assert broken.tally.noted == {"odometry_gap": 1}


def test_field_case_10_a_wild_stamp_is_rejected_naming_use_sim_time():
    events = Scene().drive(3, 0.5)
    wild = [Odometry(1.7e9, 0, 0, 0), Scan(1.7e9, [1], [0])]
    estimator = feed(Engine(), events[:20] + wild + events[20:])
    assert_same(estimator, feed(Engine(), events))
    assert estimator.tally.dropped == {"odometry_wrong_clock": 1, "scan_wrong_clock": 1}
    assert all("use_sim_time" in message for message in estimator.tally.messages.values())


@pytest.mark.parametrize("seconds", [1, 20])
def test_field_case_10_restarted_odometry_is_re_anchored(seconds):
    scene = Scene()
    estimator = feed(Engine(), scene.drive(seconds, 0.5, 0.1))
    scene.odometry = Pose()
    feed(estimator, scene.drive(2, 0.5, 0.1))
    assert estimator.tally.noted == {"odometry_jump": 1}
    assert max(pose_error(estimator, scene), map_error(estimator, ROOM)) < 1e-6
    assert compose(estimator.map_from_odom(), scene.odometry) == pytest.approx(scene.pose)


def test_field_case_11_a_silent_detector_costs_no_memory():
    scene = Scene()
    estimator, sizes, variances = feed(Engine(), scene.drive(2, 0.5)), [], []
    for _ in range(3):
        feed(estimator, scene.drive(20, 0.5)[::2])
        sizes.append(len(pickle.dumps(estimator)))
        variances.append(np.trace(estimator.pose().covariance))
    assert variances[0] < variances[1] < variances[2]
    assert sizes[2] < sizes[0] + 100


def test_field_case_12_no_pose_without_odometry():
    estimator = feed(Engine(), [Scan(0, [1], [0])])
    assert (estimator.pose(), estimator.map_from_odom()) == (None, None)


def test_field_case_13_a_scan_before_the_odometry_is_dropped_and_one_ahead_waits():
    estimator = Engine({"landmarks.confirm_after": 1})
    feed(estimator, [Scan(0.96, [1], [0], [1]), Odometry(1, 0, 0, 0), Scan(1.02, [2], [0], [2])])
    assert (estimator.tally.dropped, estimator.landmarks()) == ({"scan_before_odometry": 1}, [])
    estimator.add(Odometry(1.1, 0.1, 0, 0))
    assert positions(estimator) == pytest.approx({2: 2.02})


def test_each_beam_of_a_sweep_is_applied_at_its_own_time():
    estimator, delays = Engine({"landmarks.confirm_after": 1}), np.linspace(0, 0.4, len(ROOM))
    feed(estimator, Scene([]).drive(1, 1.0, 1.0))
    offsets = [transform(inverse(arc(t, 0, t)), p) for t, p in zip(0.2 + delays, ROOM, strict=True)]
    estimator.add(Scan(0.2, np.abs(offsets), np.angle(offsets), range(len(ROOM)), delays=delays))
    assert positions(estimator) == pytest.approx(dict(enumerate(ROOM)))


def test_motion_that_lags_its_commands():
    scene = Scene()
    events = scene.drive(1) + scene.drive(2, 0.5, 0.5) + scene.drive(2, 0.5, -0.5)
    early = [e._replace(t=e.t - 0.3) if isinstance(e, Odometry) else e for e in events]
    estimator = feed(Engine({"motion.delay": 0.3}), delayed(early, 0))
    assert positions(estimator) == pytest.approx(scene.points, abs=1e-6)
    assert estimator.pose()[:4] == pytest.approx(events[-8])


def test_poses_come_at_the_predict_rate_and_asking_changes_nothing():
    events = [Velocity(k / 50, 0.5, 0.2) for k in range(501)]
    estimator = Engine({"predict_rate": 5})
    assert [pose.t for pose in run(estimator, events)] == pytest.approx(np.arange(51) / 5)
    assert_same(estimator, feed(Engine(), events), 1e-12)


def test_set_pose_cuts_the_ties_to_the_map_and_reset_starts_again():
    estimator = feed(Engine(), Scene().drive(3, 0.5)[:-9])
    before = estimator.map_covariance()
    estimator.set_pose((5, 6, 1), np.diag([1, 2, 0.1]))
    estimator.set_pose((math.nan, 0, 0))
    assert estimator.pose()[1:4] == (5, 6, 1)
    assert np.array_equal(estimator.pose().covariance, np.diag([1, 2, 0.1]))
    assert np.array_equal(estimator.map_covariance(), before)
    estimator.reset()
    assert (estimator.pose(), estimator.landmarks(), estimator.resets) == (None, [], 1)


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("cut", [3, 150, 151])
def test_a_resumed_run_equals_an_unbroken_one(cut, compressed, ids, tmp_path, monkeypatch):
    values = {"initial_pose.x": 2, "linearization": "textbook" if compressed else "invariant"}
    if compressed:
        monkeypatch.setattr(belief, "LOCAL_PAIRS", 12)
    points = np.add.outer(np.arange(0, 30, 1.5), [2j, -2.2j]).ravel()
    events = delayed(Scene(points, ids, reach=3, noise=0.03).drive(15, 1.8, drift=0.01), -0.05)
    write_state(tmp_path / "state.npz", feed(Engine(values), events[:cut]).snapshot())
    resumed = feed(Engine(values, read_state(tmp_path / "state.npz")), events[cut:])
    assert_same(resumed, feed(Engine(values), events))


def test_a_state_resumes_on_a_new_clock_and_serves_other_modes_as_a_map():
    scene = Scene()
    state = feed(Engine(), scene.drive(5, 0.3, 0.2)).snapshot()
    scene.step, scene.odometry = 0, Pose()
    events = scene.drive(3, 0.3, 0.2)
    for values in [{}, {"mode": "localization"}]:
        estimator = feed(Engine(values, state), events)
        assert pose_error(estimator, scene) < 0.01
        assert (estimator.resets, estimator.landmark_count()) == (0, len(ROOM))
    with pytest.raises(SlamError, match="incomplete"):
        Engine({}, SavedState(state.header, {}))


def test_one_wild_velocity_does_not_throw_the_robot_away():
    events = [Velocity(k / 10, 500.0 if k == 20 else 0.5, 0.0) for k in range(41)]
    estimator = feed(Engine(), events)
    assert estimator.pose().x == pytest.approx(2.0)
    assert estimator.tally.noted == {"odometry_jump": 1}


def test_scans_carry_the_robot_through_a_gap_in_its_velocities():
    scene = Scene()
    scans = (scene.drive(2, 0.5) + scene.drive(3, 0.3, 0.5) + scene.drive(1.1, 0.5))[1::2]
    velocities = [Velocity(scan.t, 0.5, 0.0) for scan in scans if not 2 < scan.t <= 5]
    estimator = feed(Engine(), delayed(velocities + scans[:-1], 0.001))
    assert not estimator.tally.dropped
    assert estimator.pose().yaw == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize("glitch", [{"x": 0, "y": 0, "yaw": 0}, {"x": 9}, {"y": 1000}])
def test_one_wild_pose_leaves_no_trace(glitch):
    events = Scene([]).drive(5, 0.5, 0.1)
    broken = [*events[:40], events[40]._replace(**glitch), *events[41:]]
    assert feed(Engine(), broken).pose()[:4] == pytest.approx(events[-2])


def test_a_burst_that_is_delivered_twice_is_no_rewind():
    events = Scene().drive(8, 0.5, 0.3)
    estimator = feed(Engine(), events[:120] + events[60:70:2] + events[120:])
    assert estimator.resets == 0
    assert_same(estimator, feed(Engine(), events))


def test_a_jump_back_into_the_middle_of_a_bag_is_a_rewind():
    events = Scene().drive(8, 0.5, 0.3)
    assert_same(feed(Engine(), events + events[60:]), feed(Engine(), events[60:]))


def test_steering_needs_a_model_that_steers():
    estimator = feed(Engine(), [Steering(0, 1, 0.1)])
    assert estimator.pose() is None
    assert "motion.model" in estimator.tally.messages["bad_odometry"]
