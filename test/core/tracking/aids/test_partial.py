"""Ranges alone and bearings alone."""

import json
import math

import numpy as np
import pytest
from aided import EXACT, only, scattered
from drives import through
from scenes import ROOM, Scene, feed, pose_error, positions, slopes

from ekf_slam_ros.analysis.scoring.trial import prepare
from ekf_slam_ros.core.ekf import stacked, symmetry
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Odometry, Scan
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.models.partial import BearingAlone, RangeAlone
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import Parameters, Sensor
from ekf_slam_ros.core.replay import run

VALUES = pytest.mark.parametrize("value", ["range", "bearing"])
SURVEY = [Landmark(k, p.real, p.imag, np.zeros((2, 2))) for k, p in enumerate(ROOM)]


def findings(estimator):
    return {found.name: found for found in estimator.health().findings}


def mapped_room(value, **values):
    scene = Scene()
    return feed(Engine(EXACT | values), only(value, scene.drive(13, 0.7, 0.5))), scene


@pytest.mark.parametrize("model", [RangeAlone(Sensor(beacon_height=2)), BearingAlone(Sensor())])
def test_the_gradients_and_the_crossings(model):
    found = slopes(lambda xy: model.predict(np.array([complex(*xy)])).values[0], np.array([3, 1.0]))
    gradient = model.predict(np.array([3 + 1j])).gradients.item()
    assert found[0] == pytest.approx([gradient.real, gradient.imag])
    sensors, axes = np.array([[0j], [1 - 2j]]), np.array([[1 + 0j], [1j]])
    values = model.predict((3 + 1j - sensors) / axes).values
    assert np.abs(model.crossings(sensors, axes, values) - (3 + 1j)).min() < 1e-6


@VALUES
def test_a_turn_maps_the_room(value):
    estimator, scene = mapped_room(value)
    assert positions(estimator) == pytest.approx(dict(enumerate(ROOM)), abs=0.02)
    assert pose_error(estimator, scene) < 0.02
    assert estimator.health().state == "good"


@VALUES
def test_sensor_use_leaves_out_the_other_value(value):
    def spoilt(e):
        wrong = {"bearings": -e.bearings} if value == "range" else {"ranges": 3 * e.ranges}
        return e._replace(**wrong)

    events = [spoilt(e) if type(e) is Scan else e for e in Scene().drive(10, 0.7, 0.6)]
    estimator = feed(Engine(EXACT | {"sensor.use": value}), events)
    assert positions(estimator) == pytest.approx(dict(enumerate(ROOM)), abs=0.05)


def test_a_straight_drive_never_places_a_beacon_and_the_health_says_so():
    scene = Scene([5 + 4j, 12 - 3j], noise=0.05)
    estimator = feed(Engine(), only("range", scene.drive(20, 1.0)))
    assert not estimator.landmarks()
    assert "mirror image" in findings(estimator)["waiting"].message
    feed(estimator, only("range", scene.drive(8, 1.0, 0.7)))
    assert positions(estimator) == pytest.approx(scene.points, abs=0.5)
    assert "waiting" not in findings(estimator)


def test_beacons_under_the_roof_and_ranges_that_read_long():
    scene, random = Scene(), np.random.default_rng(0)
    events = [
        e._replace(ranges=e.ranges + random.uniform(0.5, 4, 6) * (random.random(6) < 0.1))
        if type(e) is Scan
        else e
        for e in only("range", scene.drive(25, 0.7, 0.5), height=3)
    ]
    estimator = feed(Engine(EXACT | {"sensor.beacon_height": 3}), events)
    assert positions(estimator) == pytest.approx(scene.points, abs=0.05)
    assert estimator.tally.dropped["outlier"] > 20


def test_a_landmark_straight_ahead_or_far_away_waits_and_does_no_harm():
    scene = Scene([3 + 2j, 5 - 2j, 8 + 3j, 40 + 0j, 300 + 400j], noise=0.01)
    estimator = feed(Engine(EXACT), only("bearing", scene.drive(10, 1.0)))
    assert positions(estimator) == pytest.approx({k: scene.points[k] for k in range(3)}, abs=0.1)
    assert pose_error(estimator, scene) < 0.1
    assert (estimator.health().state, list(findings(estimator))) == ("good", ["waiting"])
    assert "Landmarks 3, 4 " in findings(estimator)["waiting"].message


def test_bearings_never_seem_to_measure_the_size():
    scene = Scene(noise=0.05)
    estimator = feed(Engine(), only("bearing", scene.drive(15, 0.7, 0.5, drift=0.01)))
    assert len(estimator.landmarks()) == len(ROOM)
    assert estimator.calibration()["distance_scale"] == pytest.approx((1, 0.05), abs=0.003)


def test_ranges_never_seem_to_measure_the_direction_of_travel():
    scene = Scene(noise=0.1)
    estimator = feed(Engine(), only("range", scene.drive(15, 0.7, 0.5, drift=0.01)))
    assert len(estimator.landmarks()) == len(ROOM)
    assert estimator.calibration()["crab"] == pytest.approx((0, 0.03), abs=0.003)


def test_the_step_that_keeps_the_size_open_moves_the_mean_as_any_other():
    beliefs = [mapped_room("bearing")[0]._filter.atlas.belief for _ in range(2)]
    scan = Scan(0, None, [0.3], [0], [None])
    seen = Sightings.of(scan, [Pose()], BearingAlone(Sensor(bearing_std=1)))
    innovations = [stacked.innovate(belief, seen, np.array([0])) for belief in beliefs]
    stacked.correct(beliefs[0], innovations[0])
    symmetry.correct(beliefs[1], innovations[1], symmetry.Symmetry([3], grows=True))
    assert beliefs[0].robot() == beliefs[1].robot()
    assert np.linalg.eigvalsh(beliefs[1].robot_covariance())[0] > 0


@VALUES
def test_localization_finds_itself_with_no_start_pose_and_again_when_carried(value):
    scene = Scene(noise=0.02)
    scene.pose = Pose(1, -1, 2.5)
    estimator = feed(Engine({"mode": "localization"}, SURVEY), only(value, scene.drive(0.1)))
    assert estimator.pose() is None
    feed(estimator, only(value, scene.drive(5, 0.5, 0.3)))
    assert pose_error(estimator, scene) < 0.1
    scene.pose = Pose(-1.5, 1, -1.0)
    feed(estimator, only(value, scene.drive(8, 0.5, 0.3)))
    assert pose_error(estimator, scene) < 0.1


@VALUES
def test_a_robot_that_is_carried_keeps_its_map(value):
    estimator, scene = mapped_room(value)
    scene.pose = Pose(-1.5, 0, -2.0)
    feed(estimator, only(value, scene.drive(10, 0.5, 0.4)))
    assert positions(estimator) == pytest.approx(scene.points, abs=0.05)
    assert pose_error(estimator, scene) < 0.1


@VALUES
def test_ground_that_is_mapped_after_being_carried_is_joined_to_the_old(value):
    scene = Scene([*ROOM, *np.add(ROOM, 30)], reach=9)
    estimator = feed(Engine(EXACT), only(value, scene.drive(13, 0.7, 0.5)))
    old = positions(estimator)
    feed(estimator, [event for event in scene.drive(5) if type(event) is Odometry])
    scene.pose = Pose(31, -1, math.pi)
    feed(estimator, only(value, scene.drive(8 * math.pi, 0.7, 0.5)))
    assert len(estimator.landmarks()) == 2 * len(ROOM)
    assert findings(estimator)["unjoined"].state == "doubtful"
    assert {name: positions(estimator)[name] for name in old} == pytest.approx(old, abs=1e-3)
    feed(estimator, only(value, scene.drive(15, 2.0) + scene.drive(6, 0.7, 0.5)))
    assert positions(estimator) == pytest.approx(scene.points, abs=0.3)
    assert pose_error(estimator, scene) < 0.1
    assert estimator.health().state == "good"


@VALUES
def test_a_pause_with_no_detections_changes_nothing(value):
    estimator, scene = mapped_room(value)
    feed(estimator, [event for event in scene.drive(5) if type(event) is Odometry])
    feed(estimator, only(value, scene.drive(1, 0.7, 0.5)))
    assert estimator._filter.atlas.standing.doubted is None
    assert not (estimator.health().findings or estimator.tally.noted)


def test_a_landmark_ahead_is_not_put_right_before_the_sensor_by_a_stray_bearing():
    recording = through("bearings", 14).recording(True)
    estimator, events = prepare(recording, Parameters.of(recording.settings))
    feed(estimator, [event for event in events if event.t < recording.truth.poses[0, 0] + 20])
    assert positions(estimator)[5] == pytest.approx(complex(*recording.truth.landmarks[5]), abs=1.5)


def test_a_landmark_that_its_bearings_contradict_is_named_and_placed_anew():
    estimator, scene = mapped_room("bearing")
    scene.points[0] += 1.5j
    feed(estimator, only("bearing", scene.drive(2)))
    assert findings(estimator)["misplaced"].landmarks == [0]
    feed(estimator, only("bearing", scene.drive(8, 0.7, 0.5)))
    assert positions(estimator) == pytest.approx(scene.points, abs=0.05)
    assert list(findings(estimator)) == ["moved_landmarks"]


@VALUES
def test_beside_ordinary_detections(value):
    poles, beacons = Scene(ids=False), Scene([6 + 5j, -5 + 6j, 1 - 6j])
    beacons.points = dict(zip("abc", beacons.points.values(), strict=True))
    others = [e for e in only(value, beacons.drive(20, 0.7, 0.5)) if type(e) is Scan]
    events = sorted(poles.drive(20, 0.7, 0.5, drift=0.02) + others, key=lambda e: e.t)
    found = positions(feed(Engine(), events))
    assert len(found) == len(ROOM) + 3
    assert {name: found[name] for name in "abc"} == pytest.approx(beacons.points, abs=0.1)


def test_bearings_in_a_map_that_is_too_large_to_be_local():
    scene = Scene(scattered(120, 26), reach=5)
    events = scene.drive(6, 1.5) + scene.drive(36, 1.5, 0.2)
    estimator = feed(Engine(EXACT), only("bearing", events))
    found = positions(estimator)
    assert len(found) > 35
    assert found == pytest.approx({name: scene.points[name] for name in found}, abs=0.05)


@VALUES
def test_a_state_with_waiting_landmarks_resumes_exactly(value):
    events = only(value, Scene(noise=0.02).drive(10, 0.7, 0.5))
    whole, first = feed(Engine(), events), feed(Engine(), events[:25])
    state = first.snapshot()
    assert state.header["filter"][f"{value}s_alone"]["waiting"]
    state = state._replace(header=json.loads(json.dumps(state.header)))
    resumed = feed(Engine(None, state), events[25:])
    assert positions(resumed) == pytest.approx(positions(whole), abs=1e-6)
    assert len(positions(whole)) > 3


@VALUES
def test_without_ids_they_are_dropped_with_the_reason(value):
    estimator = feed(Engine(), only(value, Scene(ids=False).drive(1, 0.5)))
    assert estimator.tally.dropped == {"needs_id": 30}
    assert "with no id it cannot be matched" in estimator.tally.messages["needs_id"]
    assert "needs_id" in findings(estimator)


@VALUES
def test_fastslam_refuses_them_by_name(value):
    with pytest.raises(SlamError, match=f"fastslam cannot use {value}s alone"):
        Parameters.of({"filter": "fastslam", "sensor.use": value})
    with pytest.raises(SlamError, match=f"fastslam cannot use {value}s alone"):
        list(run(Engine({"filter": "fastslam"}), only(value, Scene().drive(1))))


def test_bad_values_are_counted():
    scans = [
        Scan(0, [math.nan, -1, 5, 5], None, [1, 2, 3, 3]),
        Scan(0, None, [math.inf, 0.5], [1, 2]),
        Scan(0, None, None, [1]),
        Scan(0, [1, 2], None, [1]),
    ]
    estimator = feed(Engine(), [Odometry(0, 0, 0, 0), *scans])
    assert estimator.tally.dropped == {"bad_detection": 3, "repeated_id": 1, "bad_scan": 2}
