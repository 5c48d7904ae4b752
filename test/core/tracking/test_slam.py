"""A landmark's life, recovery and loops, through the estimator."""

import math

import numpy as np
import pytest
from scenes import ROOM, Scene, feed, map_error, pose_error, positions

from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Odometry, Scan
from ekf_slam_ros.core.geometry import Pose, compose
from ekf_slam_ros.core.mapping import plain

PRECISE = {"sensor.range_std": 0.03, "sensor.bearing_std": 0.01}


@pytest.mark.parametrize("method", ["joint", "ml"])
@pytest.mark.parametrize("bearings", [(3.14, -3.14), (3.14, math.tau - 3.14)])
def test_field_case_3_a_landmark_straight_behind(bearings, method):
    estimator, residuals = Engine({"association.method": method}), []
    estimator.on_update = lambda innovations: residuals.append(innovations.residuals)
    for k in range(20):
        feed(estimator, [Odometry(k / 10, 0, 0, 0), Scan(k / 10, [4.0], [bearings[k % 2]])])
    assert list(positions(estimator).values()) == pytest.approx([-4], abs=0.01)
    assert np.abs(residuals).max() < 0.004


def test_field_case_6_wrong_first_sighting_outlier_and_false_id():
    scene, estimator = Scene(), Engine()
    for change in [{0: ROOM[0] + 2}, {1: ROOM[1] + 5j}, {99: 1 + 1j}]:
        scene.points.update(change)
        feed(estimator, scene.drive(0.1, 0.3, 0.2))
        scene.points = dict(enumerate(ROOM))
        feed(estimator, scene.drive(2, 0.3, 0.2))
    assert positions(estimator) == pytest.approx(scene.points, abs=1e-6)
    assert estimator.tally.dropped == {"outlier": 1}


@pytest.mark.parametrize("ids", [True, False])
def test_a_provisional_landmark_moves_nothing(ids):
    events = Scene(ids=ids, noise=0.03).drive(0.4, 1.0)
    seeing = feed(Engine({"landmarks.confirm_after": 5}), events)
    blind = feed(Engine(), events[::2])
    assert seeing.landmarks() == []
    assert seeing.pose()[:4] == pytest.approx(blind.pose()[:4])
    assert seeing.pose().covariance == pytest.approx(blind.pose().covariance)


def test_an_outlier_that_fits_a_vague_pose_is_exposed_by_the_others():
    scene = Scene()
    estimator = feed(Engine(PRECISE), scene.drive(1))
    estimator.set_pose((0, 0, 0), np.diag([1, 1, 0.1]))
    scene.points[2] += 0.8
    feed(estimator, scene.drive(0.1))
    assert estimator.tally.dropped == {"outlier": 1}
    assert pose_error(estimator, scene) < 1e-6


def test_of_two_detections_with_one_id_the_nearer_is_used():
    estimator = feed(Engine(), Scene([4]).drive(1))
    feed(estimator, [Odometry(1, 0, 0, 0), Scan(1, [9, 4], [1, 0], [0, 0])])
    assert estimator.tally.dropped == {"repeated_id": 1}


def test_different_signatures_never_match():
    estimator = Engine()
    for k in range(10):
        colour = "blue" if k % 2 else "yellow"
        feed(estimator, [Odometry(k / 10, 0, 0, 0), Scan(k / 10, [4.0], [0.0], None, [colour])])
    assert [mark.signature for mark in estimator.landmarks()] == ["yellow", "blue"]


@pytest.mark.parametrize("ids", [True, False])
def test_a_vanished_landmark_is_removed_and_one_out_of_reach_is_not(ids):
    scene = Scene([*ROOM, 2j], ids, reach=5.5)
    estimator = feed(Engine({"landmarks.forget_after": 5}), scene.drive(3))
    del scene.points[6]
    feed(estimator, scene.drive(8) + scene.drive(3, 1.0) + scene.drive(20))
    assert sorted(positions(estimator).values(), key=abs) == pytest.approx(sorted(ROOM, key=abs))


@pytest.mark.parametrize("points", [ROOM, ROOM[:1]])
def test_a_tag_that_was_moved_follows(points):
    scene = Scene(points)
    estimator = feed(Engine(), scene.drive(3))
    scene.points[0] += 2j
    feed(estimator, scene.drive(3))
    assert positions(estimator) == pytest.approx(scene.points, abs=0.01)


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("jolt", [Pose(0, 0, 0.6), Pose(1.5, -1, 2.5)])
def test_a_robot_that_was_carried_recovers_with_its_map_intact(jolt, ids):
    scene = Scene(ids=ids, noise=0.01)
    estimator = feed(Engine(PRECISE), scene.drive(5, 0.2, 0.2))
    scene.pose = compose(scene.pose, jolt)
    feed(estimator, scene.drive(3, 0.2, 0.2))
    assert pose_error(estimator, scene) < 0.05
    assert estimator.landmark_count() == len(ROOM)
    assert map_error(estimator, ROOM) < 0.05


def test_a_wheel_slip_is_corrected_by_a_single_tag():
    scene = Scene([5 + 1j])
    estimator = feed(Engine(PRECISE), scene.drive(3, 0.2))
    scene.pose = compose(scene.pose, Pose(0, 0, 0.4))
    feed(estimator, scene.drive(2, 0.2))
    assert estimator.pose().yaw == pytest.approx(0.4, abs=0.03)
    assert map_error(estimator, [5 + 1j]) < 0.03


def test_twins_are_merged():
    twins = [
        Landmark(k, 4, y, 0.04 * np.eye(2), identified=False) for k, y in enumerate([0.1, -0.1])
    ]
    estimator = feed(Engine({"association.method": "ml"}, twins), Scene([4], ids=False).drive(2))
    assert list(positions(estimator).values()) == pytest.approx([4], abs=0.01)
    assert estimator.tally.noted == {"landmarks_merged": 1}


def test_close_neighbours_that_are_seen_together_stay_apart():
    scene = Scene([4, 4 + 0.25j, -3, 3j], ids=False, noise=0.02)
    assert feed(Engine(), scene.drive(10, 0.1, 0.2)).landmark_count() == 4


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_loop_closes_after_more_drift_than_the_filter_expects(seed, ids):
    points = np.random.default_rng(seed).uniform([-4, -3], [6, 3], (9, 2)) @ [1, 1j]
    scene = Scene(points, ids, reach=6, noise=0.02)
    values = {
        **PRECISE,
        "motion.self_calibrate": False,
        "motion.drift_std": 0.003,
        "motion.turn_std": 0.01,
    }
    estimator = feed(Engine(values), scene.drive(57, 2, 2 / 18, drift=0.006))
    feed(estimator, scene.drive(3, 1, 1 / 18))
    assert estimator.tally.noted["loop_closed"] + estimator.tally.noted["found"] == 1
    assert estimator.landmark_count() == len(points)
    assert pose_error(estimator, scene) < 0.2


@pytest.mark.parametrize("seed", range(10))
def test_a_map_within_the_robots_uncertainty_is_not_matched_by_chance(seed):
    old, new = np.random.default_rng(seed).uniform(-6, 6, (2, 12, 2)) @ [1, 1j]
    scene = Scene(old, ids=False, noise=0.02)
    estimator = feed(Engine({**PRECISE, "landmarks.forget_after": 0}), scene.drive(1))
    scene.points = {}
    feed(estimator, scene.drive(3))
    before = estimator.landmark_count()
    estimator.set_pose((0, 0, 0), np.diag([9, 9, 0.1]))
    scene.points = dict(enumerate(new))
    feed(estimator, scene.drive(3))
    assert estimator.landmark_count() >= before + len(new) - 1
    assert np.trace(estimator.pose().covariance) > 9


def test_at_the_limit_it_goes_on_localising():
    scene = Scene()
    estimator = feed(Engine({"landmarks.limit": 3}), scene.drive(10, 0.3, 0.2, drift=0.01))
    assert estimator.landmark_count() == 3
    assert estimator.tally.dropped["landmark_limit"] > 0
    assert pose_error(estimator, scene) < 0.03


def test_a_number_makes_way_for_a_detectors_id():
    estimator = Engine()
    for k in range(8):
        scan = Scan(
            k / 10, [4.0, 6.0][: 1 + k // 4], [0.0, 1.0][: 1 + k // 4], [None, 0][: 1 + k // 4]
        )
        feed(estimator, [Odometry(k / 10, 0, 0, 0), scan])
    assert [(mark.id, mark.identified) for mark in estimator.landmarks()] == [(1, False), (0, True)]


def test_the_odometrys_errors_are_learnt():
    scene, events = Scene(noise=0.01), []
    for omega in [0.5, -0.5, 0.0, 0.0] * 8:
        events += scene.drive(2, 0.5, omega, drift=0.1 * omega + 0.01)
        events += scene.drive(2, -0.5, omega, drift=0.1 * omega - 0.01)
    events = [
        e._replace(x=0.9 * e.x, y=0.9 * e.y) if isinstance(e, Odometry) else e for e in events
    ]
    learnt = feed(Engine(PRECISE), events).calibration()
    for name, value in [("distance_scale", 1 / 0.9), ("turn_scale", 1 / 1.1), ("drift", -0.02)]:
        assert learnt[name][0] == pytest.approx(value, abs=0.015)


def test_depth_scale_offset_and_a_late_stamp_are_taken_out():
    scene = Scene([4 + 1j, 5 - 1j, 6])
    events = scene.drive(2, 0.5, 0.2)
    for k, scan in list(enumerate(events))[1::2]:
        depths = 1.1 * scan.ranges * np.cos(scan.bearings) + 0.2
        events[k] = scan._replace(t=scan.t + 0.3, ranges=depths)
    values = {"range_model": "depth", "range_scale": 1.1, "range_offset": 0.2, "time_offset": -0.3}
    estimator = feed(Engine({"sensor": values}), events)
    assert positions(estimator) == pytest.approx(scene.points, abs=1e-6)


def test_mapping_takes_the_poses_as_given():
    scene = Scene(noise=0.05)
    scene.pose = scene.odometry = Pose(1, -1, 2)
    events = scene.drive(10, 0.3, 0.3)
    estimator = feed(Engine({"mode": "mapping"}), events)
    assert estimator.pose()[:4] == pytest.approx(events[-2])
    assert not estimator.pose().covariance.any()
    assert positions(estimator) == pytest.approx(scene.points, abs=0.03)


def test_mapping_never_moves_the_robot_even_if_all_landmarks_say_so():
    scene = Scene()
    estimator = feed(Engine({"mode": "mapping"}), scene.drive(2, 0.3))
    scene.pose = compose(scene.pose, Pose(2, 0, 0))
    events = scene.drive(2, 0.3)
    assert feed(estimator, events).pose()[:4] == pytest.approx(events[-2])


@pytest.mark.parametrize("ids", [True, False])
def test_mapping_goes_on_in_a_given_map_from_another_start(ids):
    marks = [
        Landmark(k, p.real, p.imag, 1e-4 * np.eye(2), None, 0, ids) for k, p in enumerate(ROOM)
    ]
    scene = Scene([*ROOM, 2 + 2j], ids, noise=0.01)
    scene.pose = Pose(1, -1, 2)
    estimator = feed(Engine(PRECISE, marks), scene.drive(3, 0.2))
    assert estimator.landmark_count() == len(ROOM) + 1
    assert max(pose_error(estimator, scene), map_error(estimator, scene.points.values())) < 0.05


def test_a_covered_sensor_removes_nothing():
    scene = Scene()
    estimator = feed(Engine({"landmarks.forget_after": 2}), scene.drive(3))
    scene.points = {}
    assert feed(estimator, scene.drive(10)).landmark_count() == len(ROOM)


def test_tags_place_a_robot_that_starts_far_from_its_map():
    far = [Landmark(k, p.real + 4e5, p.imag + 5e6, 1e-4 * np.eye(2)) for k, p in enumerate(ROOM)]
    estimator = feed(Engine({}, far), Scene().drive(2.1, 0.5))
    assert estimator.pose()[1:3] == pytest.approx((4e5 + 1, 5e6), abs=0.01)
    assert map_error(estimator, np.add(ROOM, 4e5 + 5e6j)) < 0.01


@pytest.mark.parametrize("drift", [0.006, -0.006])
def test_a_tag_closes_a_loop_whose_error_is_far_beyond_the_sensors_range(drift):
    scene = Scene([2 + 3j], reach=5)
    estimator = feed(Engine(), scene.drive(101, 2, math.tau / 100, drift))
    assert pose_error(estimator, scene) < 0.3
    assert not estimator.tally.dropped


@pytest.mark.parametrize("seed", range(2))
def test_a_row_that_resembles_its_own_start_is_not_closed_early(seed):
    offsets = (-1) ** np.arange(60) * np.random.default_rng(seed).uniform(2, 3, 60)
    points = 30j - 1j * (30 + offsets) * np.exp(1j * math.tau * (np.arange(60) + 3) / 60)
    scene = Scene(points, ids=False, reach=8, noise=0.07, seed=seed)
    estimator = feed(Engine(), scene.drive(42, 5, 5 / 30))
    assert estimator.landmark_count() == 60
    assert pose_error(estimator, scene) < 0.5


def test_an_overwhelming_constellation_overrules_a_filter_that_is_sure_of_itself():
    points = np.random.default_rng(0).uniform([-4, -3], [6, 3], (10, 2)) @ [1, 1j]
    scene = Scene(points, ids=False, reach=6, noise=0.02)
    motion = {"self_calibrate": False, "drift_std": 0.0003, "turn_std": 0.0, "distance_std": 0.01}
    events = scene.drive(57, 2, 2 / 18, drift=0.002) + scene.drive(3, 1, 1 / 18)
    estimator = feed(Engine({**PRECISE, "motion": motion}), events)
    assert estimator.landmark_count() == len(points)
    assert pose_error(estimator, scene) < 0.2


@pytest.mark.parametrize("seed", range(2))
def test_the_shortcut_for_plain_scans_changes_no_match(seed, monkeypatch):
    points = np.random.default_rng(seed).uniform(-8, 8, (30, 2)) @ [1, 1j]
    events = Scene(points, ids=False, reach=5, noise=0.04, seed=seed).drive(30, 1, 0.25)
    verdicts, holds = [], plain.holds
    monkeypatch.setattr(plain, "holds", lambda *case: verdicts.append(holds(*case)) or verdicts[-1])
    quick = feed(Engine(), events)
    monkeypatch.setattr(plain, "nearest", lambda *case: None)
    assert sum(verdicts) > 30
    assert positions(quick) == pytest.approx(positions(feed(Engine(), events)), abs=1e-6)


def test_while_lost_the_pose_goes_on_and_its_covariance_says_so():
    scene = Scene(ids=False, noise=0.01)
    estimator = feed(Engine(PRECISE), scene.drive(3, 0.2))
    before, scene.points = positions(estimator), {0: 2 + 0.5j, 1: -1 + 1j, 2: 6 - 5j}
    feed(estimator, scene.drive(5, 0.2))
    assert estimator.tally.noted == {"lost": 1}
    assert estimator.pose().x == pytest.approx(scene.pose.x, abs=0.1)
    assert (estimator.pose().covariance.diagonal() > 3).all()
    assert positions(estimator) == pytest.approx(before, abs=1e-3)


def test_a_robot_that_was_wrongly_lost_among_two_landmarks_is_found_in_place():
    scene = Scene([3 + 1j, 4 - 2j], ids=False, noise=0.01)
    estimator, both = feed(Engine(PRECISE), scene.drive(8, 0.3, 1.0)), dict(scene.points)
    for seconds, scene.points in (3, {}), (1, {0: 2 - 0.5j}), (4, both):
        feed(estimator, scene.drive(seconds))
    assert (estimator.tally.noted["lost"], estimator.tally.noted["found"]) == (1, 1)


def test_a_tag_that_was_moved_by_less_than_the_gate_follows():
    scene = Scene(noise=0.02)
    estimator = feed(Engine({"sensor.range_std": 0.2}), scene.drive(20))
    scene.points[0] *= 1.25
    feed(estimator, scene.drive(6))
    assert positions(estimator) == pytest.approx(scene.points, abs=0.05)
