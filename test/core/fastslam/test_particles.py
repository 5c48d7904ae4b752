"""FastSLAM through the estimator, as users meet it."""

import functools
import math

import numpy as np
import pytest
from worlds import events_of, shipped_world

from ekf_slam_ros.analysis.scoring import errors
from ekf_slam_ros.core import replay
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Odometry, Scan
from ekf_slam_ros.core.fastslam import robots
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.states import read_state, write_state
from ekf_slam_ros.sim.simulation import simulate

FASTSLAM = {"filter": "fastslam", "fastslam.particles": 30}
POINTS = {0: 4 + 2j, 1: 5 - 2j, 2: 7 + 0.5j, 3: 3 - 3j}


@functools.cache
def simulated(name):
    recording = simulate(shipped_world(name), 0)
    return recording, events_of(recording)


def run(name, values=None, count=None):
    recording, events = simulated(name)
    estimator = Engine(Parameters.of(recording.settings, FASTSLAM, values or {}))
    return estimator, errors.pose_rows(replay.run(estimator, events[:count])), recording.truth


def drive(estimator, steps, points=POINTS, ids=True, carried=0j):
    """Creep along x and see the points without noise."""
    for k in steps:
        offsets = np.array(list(points.values())) - 0.01 * k - carried
        estimator.add(Odometry(k / 10, 0.01 * k, 0.0, 0.0))
        estimator.add(Scan(k / 10, abs(offsets), np.angle(offsets), list(points) if ids else None))
    return {mark.id: complex(mark.x, mark.y) for mark in estimator.landmarks()}


@pytest.mark.parametrize(("proposal", "use_ids"), [(1, True), (2, True), (2, False)])
def test_a_room_is_mapped(proposal, use_ids):
    values = {"fastslam.proposal": proposal, "use_ids": use_ids, "fastslam.particles": 100}
    estimator, poses, truth = run("room", values)
    path = errors.trajectory_error(poses, truth)
    mapped = errors.map_error(estimator.landmarks(), truth, use_ids, path.truth_from_map)
    assert (mapped.missing, mapped.spurious) == (0, 0)
    assert estimator.landmark_count() == len(truth.landmarks)
    assert max(path.rmse, mapped.rmse) < 0.1
    assert np.linalg.eigvalsh(errors.covariances(poses[20:])).min() > 0


def test_the_guided_vehicle_learns_its_wheel_radius():
    wrong = {
        "guided.wheel_radius": 0.33,
        "guided.wheel_radius_std": 0.03,
        "fastslam.particles": 100,
    }
    own, ekf = (run("beacons", wrong | {"filter": name})[0] for name in ("fastslam", "ekf"))
    radius, _ = ekf.calibration()["wheel_radius"]
    assert own.calibration()["wheel_radius"][0] == pytest.approx(radius, abs=0.01)
    assert radius < 0.31


def test_the_seed_decides_the_result():
    first, again, other = (run("room", {"fastslam.seed": s}, 300)[1] for s in (4, 4, 5))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_best_path_is_whole_and_survives_the_pruning_of_the_tree(monkeypatch):
    estimator, poses, truth = run("room")
    path = estimator.best_path()
    assert path[[0, -1], 0] == pytest.approx(poses[[0, -1], 0], abs=0.21)
    assert 0 < np.diff(path[:, 0]).min() <= np.diff(path[:, 0]).max() < 0.21
    assert errors.trajectory_error(path, truth).rmse < 0.1
    monkeypatch.setattr(robots, "RECENT_POSES", 30 * 250)
    assert len(path) > 250
    assert np.array_equal(run("room")[0].best_path(), path)


@pytest.mark.parametrize("use_ids", [True, False])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, use_ids):
    events = simulated("room")[1][:700]
    unbroken = Engine(FASTSLAM | {"use_ids": use_ids, "sensor.mount": [0.1, 0, 0]})
    for event in events[:401]:
        unbroken.add(event)
    state = unbroken.snapshot()
    for event in events[401:]:
        unbroken.add(event)
    write_state(tmp_path / "state.npz", state)  # Late, since a snapshot must not change.
    resumed = Engine(unbroken.parameters, read_state(tmp_path / "state.npz"))
    for event in events[401:]:
        resumed.add(event)
    np.testing.assert_equal(resumed.pose(), unbroken.pose())
    np.testing.assert_equal(resumed.landmarks(), unbroken.landmarks())
    np.testing.assert_equal(resumed.best_path(), unbroken.best_path())


def test_a_state_can_be_saved_before_any_input(tmp_path):
    write_state(tmp_path / "state.npz", Engine(FASTSLAM).snapshot())
    resumed = Engine(FASTSLAM, read_state(tmp_path / "state.npz"))
    assert (resumed.landmarks(), resumed.best_path()) == ([], None)
    assert drive(resumed, range(9)) == drive(Engine(FASTSLAM), range(9))


def test_innovations_are_as_large_as_predicted_and_listening_changes_nothing():
    recording, events = simulated("room")
    estimator, heard = Engine(Parameters.of(recording.settings, FASTSLAM)), []
    estimator.on_update = heard.append
    poses = errors.pose_rows(replay.run(estimator, events[:900]))
    flat = [(update.residuals.ravel(), update.covariance) for update in heard if update.used.all()]
    nis = sum(z @ np.linalg.solve(s, z) for z, s in flat) / sum(len(z) for z, _ in flat)
    assert 0.8 < nis < 1.25
    assert np.array_equal(poses, run("room", count=900)[1])


def test_a_first_sighting_has_the_sensor_s_covariance():
    noise = {"sensor.range_std": 0.1, "sensor.bearing_std": 0.05, "landmarks.confirm_after": 1}
    estimator = Engine(FASTSLAM | noise)
    drive(estimator, [0], {7: 10 + 0j})
    assert estimator.map_covariance() == pytest.approx(np.diag([0.01, 0.25]))


def test_outliers_and_false_ids_stay_off_the_map():
    estimator = Engine(FASTSLAM)
    drive(estimator, [0], POINTS | {0: POINTS[0] + 2})
    drive(estimator, range(1, 20))
    drive(estimator, [20], POINTS | {1: POINTS[1] + 5, 99: 2 + 2j})
    assert drive(estimator, range(21, 30)) == pytest.approx(POINTS, abs=0.1)
    assert estimator.tally.dropped == {"outlier": 1}


def test_a_moved_tag_and_a_carried_robot_recover():
    estimator, moved = Engine(FASTSLAM), POINTS | {2: 7 + 4j}
    drive(estimator, range(20))
    assert drive(estimator, range(20, 60), moved) == pytest.approx(moved, abs=0.2)
    assert drive(estimator, range(60, 80), moved, carried=-3j) == pytest.approx(moved, abs=0.2)
    assert estimator.pose()[1:3] == pytest.approx((0.79, -3), abs=0.2)


def test_a_landmark_that_stops_being_seen_is_removed():
    estimator = Engine(FASTSLAM)
    assert len(drive(estimator, range(10), POINTS | {9: 5 + 0j}, ids=False)) == 5
    left = sorted(drive(estimator, range(10, 90), ids=False).values(), key=abs)
    assert left == pytest.approx(sorted(POINTS.values(), key=abs), abs=0.15)


def test_a_landmark_mapped_twice_after_drift_soon_loses_its_old_copy():
    estimator = Engine(FASTSLAM)
    drive(estimator, range(100), POINTS | {9: 5 + 0j}, ids=False)
    hidden = drive(estimator, range(100, 120), ids=False)
    assert len(hidden) == 5  # Being hidden for a while does not remove a landmark.
    drifted = POINTS | {9: 5.8 + 0j}
    left = sorted(drive(estimator, range(120, 135), drifted, ids=False).values(), key=abs)
    assert left == pytest.approx(sorted(drifted.values(), key=abs), abs=0.2)


def test_false_ids_do_not_fill_the_map():
    estimator = Engine(FASTSLAM | {"fastslam.particles": 2, "landmarks.limit": 400})
    for k in range(100):
        drive(estimator, [k], {100 + 10 * k + i: 5 + 1j * i for i in range(10)})
    assert drive(estimator, range(100, 105)).keys() == POINTS.keys()


def test_two_detections_never_share_a_landmark_and_signatures_never_mix():
    estimator = Engine(FASTSLAM)
    for k in range(10):
        estimator.add(Odometry(k / 10, 0.0, 0.0, 0.0))
        estimator.add(Scan(k / 10, [5.0, 5.1], [0.0, 0.0]))
        estimator.add(Scan(k / 10, [3.0], [math.pi * (-1) ** k], signatures=["blue"]))
        estimator.add(Scan(k / 10, [3.0], [math.pi], signatures=["red"]))
    found = [(round(mark.x, 1), mark.signature) for mark in estimator.landmarks()]
    assert found == [(5.0, None), (5.1, None), (-3.0, "blue"), (-3.0, "red")]


def test_a_given_map_and_pose_are_used():
    survey = [Landmark(name, p.real, p.imag, np.zeros((2, 2))) for name, p in POINTS.items()]
    estimator = Engine(FASTSLAM, survey)
    estimator.set_pose(Pose(0.3, -0.2, 0.1), np.diag([0.1, 0.1, 0.01]))
    assert drive(estimator, range(30)) == pytest.approx(POINTS)
    assert estimator.pose()[1:4] == pytest.approx((0.29, 0, 0), abs=0.05)


def test_the_landmark_limit_holds():
    estimator = Engine(FASTSLAM | {"landmarks.limit": 3})
    assert len(drive(estimator, range(5))) == 3
    assert estimator.tally.dropped["landmark_limit"] == 5
    survey = [Landmark(k, k, 0.0, np.eye(2)) for k in range(2001)]
    with pytest.raises(SlamError, match=r"lower fastslam\.particles"):
        Engine(FASTSLAM | {"fastslam.particles": 10000}, survey)


@pytest.mark.parametrize("particles", [1, 20])
def test_wild_input_leaves_the_estimate_finite(particles):
    random, pose = np.random.default_rng(0), np.zeros(3)
    estimator = Engine(FASTSLAM | {"fastslam.particles": particles})
    estimator.on_update = lambda update: np.linalg.cholesky(update.covariance)
    for k in range(300):
        pose += random.normal(0, 0.1, 3) * random.integers(2)
        count = random.integers(6)
        ranges, bearings = 10 ** random.uniform(-3, 3, count), random.uniform(-7, 7, count)
        estimator.add(Odometry(k / 10, *pose))
        estimator.add(Scan(k / 10, ranges, bearings, random.integers(-4, 4, count).tolist()))
    assert np.isfinite(estimator.pose()[:4]).all()
    assert np.linalg.eigvalsh(estimator.pose().covariance).min() > 0
    assert np.isfinite(estimator.map_covariance()).all()


def test_parameters_that_it_ignores_are_named():
    values = {"filter": "fastslam", "linearization": "textbook", "association.method": "ml"}
    assert not Engine({"filter": "fastslam"}).tally.noted
    assert (
        "linearization, association.method." in Engine(values).tally.messages["parameter_ignored"]
    )
