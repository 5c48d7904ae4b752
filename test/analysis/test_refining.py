from dataclasses import replace

import numpy as np
import pytest
from aided import only, scattered
from graphs import drive
from scenes import Scene
from worlds import events_of

from ekf_slam_ros.analysis.refining import figures
from ekf_slam_ros.analysis.refining.pipeline import refine
from ekf_slam_ros.analysis.scoring import errors, summary
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.events import Odometry, Scan, Velocity
from ekf_slam_ros.core.geometry import Pose, arc, between, compose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording


def with_scans(recording, change):
    events = [change(e) if isinstance(e, Scan) else e for e in events_of(recording)]
    return replace(recording, events=lambda *_: iter(events))


def names(result):
    return [finding.name for finding in result.run.health.findings]


def test_a_camera_is_calibrated_from_nothing_stated():
    recording, parameters = drive(
        {
            "route.laps": 2,
            "sensor.mount": [0.25, -0.1, 0.08],
            "sensor.time_offset": -0.2,
            "sensor.range_std": 0.02,
            "sensor.bearing_std": 0.01,
        }
    )
    depths = with_scans(recording, lambda s: s._replace(ranges=s.ranges * np.cos(s.bearings) + 0.1))
    depths = with_scans(depths, lambda scan: scan._replace(mount=None))
    unstated = {"sensor.mount": [0, 0, 0], "sensor.time_offset": 0, "sensor.range_std": 0.1}
    (result,) = refine([(depths, parameters.changed(unstated))])
    true = {"mount_x": 0.25, "mount_y": -0.1, "mount_yaw": 0.08, "time_offset": -0.2}
    true |= {"range_offset": 0.1, "depth": 1, "distance_scale": 1.02, "turn_scale": 0.97}
    for name, value in true.items():
        found = result.measured[name]
        assert found.determined and abs(found.value - value) < 4 * found.std < 0.15, name
    sensor = result.run.parameters.sensor
    assert sensor.mount == pytest.approx((0.25, -0.1, 0.08), abs=0.04)
    assert sensor.range_model == "depth"
    assert sensor.range_std == pytest.approx(0.02, rel=0.3)
    assert summary.score(result.run).trajectory.rmse < 0.03
    assert result.converged and result.run.health.state == "good"


def test_a_wrong_mount_that_tf_gives_is_to_be_corrected_there():
    recording, parameters = drive()
    by_tf = with_scans(recording, lambda scan: scan._replace(mount=Pose(0.1, 0, 0.15)))
    (result,) = refine([(by_tf, parameters)])
    assert "sensor.mount" not in result.values
    assert "mount_yaw in the robot's TF" in dict(figures.describe(result))["What to change"]


def test_what_a_straight_drive_cannot_show_is_left_alone_and_named():
    marks, random, events = np.arange(12) + 2j * (-1) ** np.arange(12), np.random.default_rng(0), []
    for t in np.arange(0, 20, 0.25).tolist():
        seen = marks - 0.5 * t
        noisy = random.normal([abs(seen), np.angle(seen)], [[0.03], [0.01]])
        events += [Velocity(t, 0.5, 0), Scan(t, *noisy, list(range(12)))]
    parameters = drive()[1].changed({"sensor.range_std": 0.03, "sensor.bearing_std": 0.01})
    (result,) = refine([(Recording("straight", lambda *_: iter(events), 20), parameters)])
    unknown = {name for name, one in result.measured.items() if not one.determined}
    assert unknown >= {"mount_x", "mount_y", "time_offset", "turn_scale", "motion.turn_std"}
    assert "distance_scale" not in unknown
    found = result.run.parameters
    assert (found.sensor.mount, found.sensor.time_offset) == (parameters.sensor.mount, 0)
    assert found.motion.turn_std == parameters.motion.turn_std


def steady_curves(seconds, eight=False):
    """Return the events of a drive round circles of 4 m, with noisy but unbiased odometry."""
    scene, events = Scene(scattered(9, 18), noise=0.03), []
    for step in range(10 * seconds):
        events += [Odometry(scene.t, *scene.odometry), *[scene.scan()] * (step % 2 == 0)]
        metres = 0.07 * (1 + 0.3 * np.sin(step / 20))
        twist = np.array([1, 0, -0.25 if eight and step // 360 % 2 else 0.25]) * metres
        noise = scene.random.normal(0, [0.02, 0, 0.01]) * metres**0.5
        scene.step, scene.pose = step + 1, compose(scene.pose, arc(*twist))
        scene.odometry = compose(scene.odometry, arc(*twist + noise))
    return events


@pytest.mark.parametrize("seconds", [30, 150])
def test_the_odometrys_noise_on_a_circle_does_not_pass_for_a_calibration(seconds):
    events = steady_curves(seconds)
    (result,) = refine([(Recording("circle", lambda *_: iter(events), seconds), Parameters())])
    for name in ("distance_scale", "turn_scale", "drift", "turn_loss", "turn_bias", "mount_y"):
        assert not result.measured[name].determined, name
    assert "sensor.mount" not in result.values
    path = result.run.poses[:, 1] + 1j * result.run.poses[:, 2]
    assert np.abs(np.abs(path - 4j) - 4).max() < 0.1


def test_bearings_on_steady_curves_keep_the_odometrys_scale():
    events = only("bearing", steady_curves(80, eight=True))
    (result,) = refine([(Recording("eight", lambda *_: iter(events), 80), Parameters())])
    found = np.array([complex(mark.x, mark.y) for mark in result.run.landmarks])
    true = np.array(scattered(9, 18))[[mark.id for mark in result.run.landmarks]]
    assert found.std() / true.std() == pytest.approx(1, abs=0.02)


def test_where_the_sensors_clock_is_vouched_for_the_lag_is_the_odometrys():
    recording, parameters = drive()
    early = [e if isinstance(e, Scan) else e._replace(t=e.t - 0.2) for e in events_of(recording)]
    recording = replace(recording, events=lambda *_: iter(sorted(early, key=lambda e: e.t)))
    (result,) = refine([(recording, parameters.changed({"sensor.learn_time_offset": False}))])
    assert result.run.parameters.motion.delay == pytest.approx(0.2, abs=0.07)
    assert result.run.parameters.sensor.time_offset == 0
    assert summary.score(result.run).trajectory.rmse < 0.04


def test_the_marginals_are_of_the_size_of_the_errors():
    """benchmarks/refine.py has the seeds that narrow bounds need."""
    means = []
    for seed in range(6):
        (result,) = refine([drive({"route.laps": 0.5}, seed)])
        means.append(np.nanmean(errors.nees(result.run.poses, result.run.truth)[1]))
    assert 0.5 < np.mean(means) < 1.8


@pytest.mark.parametrize("use_ids", [True, False])
def test_recordings_from_unknown_places_make_one_map_and_a_stranger_is_named(use_ids):
    (first, parameters), (second, _) = drive(), drive(seed=1)
    later = [event for event in events_of(second) if event.t > 12]
    second = replace(second, events=lambda *_: iter(later))
    stranger = replace(drive({"route.laps": 0.15}, world="loop")[0], name="the stranger")
    parameters = parameters.changed({"use_ids": use_ids})
    one, left_out, other = refine([(each, parameters) for each in (first, stranger, second)])
    assert "the stranger could not be joined" in left_out
    assert len(one.run.landmarks) == 20 and one.run.landmarks is other.run.landmarks
    for result in (one, other):
        assert errors.trajectory_error(result.run.poses, result.run.truth, align=False).rmse < 0.15
        assert names(result) == ["left_out"]


def test_two_cameras_that_differ_in_scale_are_told_apart():
    jobs = [drive({"sensor.range_std": 0.02}, seed) for seed in range(3)]
    long = with_scans(jobs[2][0], lambda scan: scan._replace(ranges=1.04 * np.array(scan.ranges)))
    results = refine([*jobs[:2], (long, jobs[2][1])])
    scales = [result.run.parameters.sensor.range_scale for result in results]
    assert scales == [1, 1, pytest.approx(1.04, abs=0.005)]


@pytest.mark.parametrize("mode", ["slam", "localization"])
@pytest.mark.parametrize("named_map", [True, False])
def test_a_given_map_is_used_though_only_it_or_only_the_drive_has_ids(mode, named_map):
    recording, parameters = drive({"route.laps": 0.4, "sensor.ids": not named_map})
    survey = [
        Landmark(100 + name, x, y, 1e-4 * np.eye(2), identified=named_map)
        for name, (x, y) in recording.truth.landmarks.items()
    ]
    (result,) = refine([(recording, parameters.changed({"mode": mode}))], survey)
    assert len(result.run.landmarks) == 20 and result.run.health.state == "good"
    assert errors.trajectory_error(result.run.poses, recording.truth, align=False).rmse < 0.05


def test_a_map_of_another_place_is_not_good():
    recording, parameters = drive({"route.laps": 0.3})
    elsewhere = [Landmark(100 + k, 50.0 + k, k % 3, 1e-4 * np.eye(2)) for k in range(6)]
    (result,) = refine([(recording, parameters)], elsewhere)
    assert result.run.health.state != "good" and "unjoined" in names(result)


def test_mirrored_bearings_are_never_good():
    recording, parameters = drive({"route.laps": 0.5})
    mirrored = with_scans(recording, lambda scan: scan._replace(bearings=-np.array(scan.bearings)))
    (result,) = refine([(mirrored, parameters)])
    assert result.run.health.state != "good" and names(result)[0] == "mirrored"


def test_an_id_that_two_tags_share_is_named():
    recording, parameters = drive()
    shared = with_scans(recording, lambda s: s._replace(ids=[4 if i == 12 else i for i in s.ids]))
    (result,) = refine([(shared, parameters)])
    assert result.run.health.doubted() == {4}
    assert summary.score(result.run).trajectory.rmse < 0.04


def test_the_poses_of_a_robot_that_is_carried_are_as_doubtful_as_they_should_be():
    recording, parameters = drive()
    events = [e for e in events_of(recording) if not (isinstance(e, Scan) and 20 < e.t < 26)]
    moves = [e for e in events if not isinstance(e, Scan)]
    parked, freed = (Pose(*next(e for e in moves if e.t >= t)[1:4]) for t in (20, 26))

    def unaware(event):
        if isinstance(event, Scan) or event.t < 20:
            return event
        since = between(freed, Pose(*event[1:4])) if event.t >= 26 else Pose()
        return Odometry(event.t, *compose(parked, since))

    (result,) = refine([(replace(recording, events=lambda *_: map(unaware, events)), parameters)])
    t, nees = errors.nees(result.run.poses, result.run.truth)
    assert summary.score(result.run).map.rmse < 0.05 and names(result) == ["odometry"]
    assert nees[(t > 20.5) & (t < 25.5)].max() < 5


def test_no_landmarks_is_a_failure():
    events = [Odometry(t, 0.3 * t, 0, 0) for t in np.arange(0, 5, 0.1).tolist()]
    (result,) = refine([(Recording("blind", lambda *_: iter(events), 5), drive()[1])])
    assert (result.run.health.state, names(result)) == ("failed", ["no_landmarks"])
