"""The classic results of the literature. Run with -s to see the figures that the docs quote."""

import itertools

import numpy as np
import pytest
from worlds import shipped_world

from ekf_slam_ros.analysis.scoring import errors
from ekf_slam_ros.analysis.scoring.trial import Trial, prepare, run_trial
from ekf_slam_ros.core import replay
from ekf_slam_ros.core.events import Odometry, Scan
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.sim.simulation import Simulation, simulate

ONE_LAP = {"route.laps": 1}
TEXTBOOK = {"linearization": "textbook", "motion.self_calibrate": False}


def start(world, seed, changes):
    recording = simulate(world, seed)
    return *prepare(recording, Parameters.of(recording.settings, changes)), recording.truth


def final_wheel_radius(world, seed):
    simulation = Simulation(world, seed)
    while not simulation.finished:
        simulation.step()
    return simulation.vehicle.calibration()["wheel_radius"]


def test_the_guided_vehicle_stays_within_one_sigma_and_learns_its_wheel_radius():
    world, shares, radii = shipped_world("beacons", ONE_LAP), [], []
    for seed in range(4):
        estimator, events, truth = start(world, seed, {"mode": "localization"})
        _, error, covariance = errors.pose_errors(
            errors.pose_rows(replay.run(estimator, events)), truth
        )
        shares.append(np.mean(error[:, :2] ** 2 <= covariance[:, [0, 1], [0, 1]]))
        radius, std = estimator.calibration()["wheel_radius"]
        true = final_wheel_radius(world, seed)
        radii.append((world.guided.wheel_radius - true, radius - true, std))
    before, after, std = np.sqrt(np.mean(np.square(radii), axis=0))
    print(f"\nwithin 1σ: {np.round(shares, 3)}; radius {before:.4f} to {after:.4f}, σ {std:.4f}")
    assert min(shares) >= 0.6
    assert np.mean(shares) < 0.76  # Nor is σ inflated: a Gaussian has 68 %.
    assert after < 2 * std < before / 2


@pytest.mark.parametrize("use_ids", [True, False])
def test_the_guided_vehicle_recovers_from_a_wrong_start(use_ids):
    world = shipped_world("beacons", ONE_LAP)
    x, y, yaw = world.spline().start
    wrong = {
        "mode": "localization",
        "use_ids": use_ids,
        "initial_pose": {"x": x + 5, "y": y + 5, "yaw": yaw + 0.2},
        "guided.wheel_radius": world.guided.wheel_radius + 0.1,
    }
    estimator, events, truth = start(world, 0, wrong)
    t, error, _ = errors.pose_errors(errors.pose_rows(replay.run(estimator, events)), truth)
    distance = np.hypot(error[:, 0], error[:, 1])
    recovered = t[distance > 1].max() - truth.poses[0, 0]
    rms = np.sqrt(np.mean(distance[-300:] ** 2))
    off = estimator.calibration()["wheel_radius"][0] - final_wheel_radius(world, 0)
    print(f"\nwithin 1 m after {recovered:.1f} s; last 30 s {rms:.3f} m; radius off by {off:.4f}")
    assert t[-1] > truth.poses[-1, 0] - 0.2
    assert recovered < 20
    assert rms < 0.3
    assert abs(off) < 0.003


@pytest.mark.parametrize(
    "changes",
    [
        {"mode": "slam"},
        {"mode": "slam", "use_ids": False},
        {"mode": "localization"},
        {"mode": "mapping"},
        {"filter": "fastslam"},
    ],
    ids=str,
)
def test_the_guided_vehicle_works_in_every_mode(changes):
    world = shipped_world("beacons", ONE_LAP)
    outcome = run_trial(Trial(world, Parameters.of(world.settings(), changes), seed=0))
    print(f"\ntrajectory {outcome.trajectory_error:.3f} m, map {outcome.map_error:.3f} m")
    assert (outcome.missing, outcome.spurious) == (0, 0)
    limit = 1.5 if "filter" in changes else 0.3  # Particles close a loop less well.
    assert max(outcome.trajectory_error, outcome.map_error) < limit


def map_covariances(estimator, events):
    """Yield the time, the landmarks' ids and their joint covariance after each scan."""
    for event in events:
        estimator.add(event)
        if isinstance(event, Scan):
            ids = [landmark.id for landmark in estimator.landmarks()]
            yield event.t, ids, estimator.map_covariance()


def log_determinant(ids, covariance, block):
    rows = [2 * ids.index(name) + axis for name in block for axis in (0, 1)]
    return np.linalg.slogdet(covariance[np.ix_(rows, rows)])[1]


def test_no_block_of_the_textbook_maps_covariance_ever_grows():
    """Dissanayake, Newman, Clark, Durrant-Whyte and Csorba (2001), theorem 1."""
    estimator, events, _ = start(shipped_world("ring", {"route.laps": 2}), 0, TEXTBOOK)
    random, changes = np.random.default_rng(0), []
    for (_, *before), (_, *after) in itertools.pairwise(map_covariances(estimator, events)):
        for size in range(1, len(before[0]) + 1, 3):
            block = random.permutation(before[0])[:size].tolist()
            changes.append(log_determinant(*after, block) - log_determinant(*before, block))
    print(f"\n{len(changes)} blocks; largest change of a log determinant {max(changes):.1e}")
    assert max(changes) < 1e-9
    assert np.mean(changes) < -0.01


def test_textbook_landmarks_become_fully_correlated_and_fall_to_the_starts_floor():
    """Theorems 2 and 3 of the same paper. The robot looks around before it first moves."""
    floor, wait = 0.5, 60
    scene = {"points": [[3, 2], [-2, 4], [1, 7], [-4, -1]], "landmarks.count": 0}
    simulation = Simulation(world := shipped_world("ring", {**scene, "sensor.max_range": 30}))
    settings = {**world.settings(), **TEXTBOOK, "initial_pose.position_std": floor}
    estimator, _ = prepare(simulate(world.changed({"route.laps": 0.01})), Parameters.of(settings))

    def events():
        for step in range(800):
            simulation.command(*((0, 0) if step * simulation.dt < wait else (1, 0.3)))
            tick = simulation.step()
            yield from (Odometry(tick.t, *tick.odometry), *tick.scans)

    history = [c for _, ids, c in map_covariances(estimator, events()) if len(ids) == 4]
    stds = np.sqrt([covariance.diagonal() for covariance in history])
    least = [
        min((c / np.outer(s, s))[axis::2, axis::2].min() for axis in (0, 1))
        for c, s in zip(history, stds, strict=True)
    ]
    print(f"\nlargest σ {stds[0].max():.4f} to {stds[-1].max():.4f}, smallest {stds.min():.4f}")
    print(f"least correlation {least[0]:.4f} to {least[-1]:.4f}")
    assert stds.min() >= floor
    assert stds[-1].max() < 1.005 * floor < 0.9 * stds[0].max()
    assert least[0] < 0.8 < 0.99 < least[-1]


@pytest.mark.parametrize("linearization", ["invariant", "textbook"])
def test_closing_a_loop_shrinks_the_uncertainty_of_robot_and_landmarks(linearization):
    estimator, events, _ = start(shipped_world("loop"), 0, {"linearization": linearization})
    history = [
        (np.trace(pose.covariance[:2, :2]), {m.id: m.covariance for m in estimator.landmarks()})
        for pose in itertools.islice(replay.run(estimator, events), 0, None, 10)
    ]
    # The robot is furthest from what it knows best just before the loop closes.
    closing = next(k for k in range(50, len(history)) if history[k + 1][0] < history[k][0] / 2)
    (robot, marks), (robot_after, marks_after) = history[closing], history[closing + 5]
    lasting = marks.keys() & marks_after.keys()  # Closing merges what was mapped twice.
    spread = np.sqrt([(np.trace(marks[i]), np.trace(marks_after[i])) for i in lasting])
    before, after = spread.mean(axis=0)
    print(f"\nat {closing} s: robot {robot**0.5:.2f} to {robot_after**0.5:.2f} m")
    print(f"landmarks {before:.2f} to {after:.2f} m")
    assert 85 < closing < 105  # A lap takes 100 s.
    assert robot_after**0.5 < robot**0.5 / 3
    assert after < 0.8 * before
