import numpy as np
import pytest
from scenes import ROOM, Scene, feed, pose_error, positions

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.geometry import Pose

FOREST = np.random.default_rng(0).uniform(-30, 30, (400, 2)) @ [1, 1j]
VALUES = {"mode": "localization", "sensor.range_std": 0.03, "sensor.bearing_std": 0.01}


def localizer(points, **values):
    marks = [Landmark(k, p.real, p.imag, np.eye(2) * 1e-4) for k, p in enumerate(points)]
    return Engine({**VALUES, **values}, marks)


@pytest.mark.parametrize("ids", [True, False])
def test_it_finds_itself_and_again_after_being_carried_away(ids):
    scene, estimator = Scene(FOREST, ids, reach=5, noise=0.02), localizer(FOREST)
    for start in Pose(12, -8, 2), Pose(-15, 10, -1):
        scene.pose = start
        feed(estimator, scene.drive(2, 0.5, 0.1))
        assert pose_error(estimator, scene) < 0.05
    assert positions(estimator) == dict(enumerate(FOREST))


def test_it_gives_no_pose_where_the_map_is_ambiguous():
    grid = (2.0 * np.add.outer(np.arange(-8, 8), 1j * np.arange(-8, 8))).ravel() + 1 + 1j
    estimator = feed(localizer(grid), Scene(grid, False, reach=4, noise=0.02).drive(3, 0.5))
    assert (estimator.pose(), estimator.map_from_odom()) == (None, None)


@pytest.mark.parametrize("ids", [True, False])
def test_the_pose_is_withheld_where_nothing_fits(ids):
    scene = Scene(ROOM, ids)
    estimator = feed(localizer(ROOM), scene.drive(2))
    assert estimator.pose() is not None
    scene.points = {k: 1.7 * point.conjugate() for k, point in scene.points.items()}
    feed(estimator, scene.drive(2))
    assert (estimator.pose(), estimator.tally.noted["lost"]) == (None, 1)


def test_clutter_and_blind_stretches_do_not_lose_it():
    scene = Scene(ROOM, ids=False)
    estimator = feed(localizer(ROOM), scene.drive(2))
    for _ in range(50):
        scene.points.update(enumerate(scene.random.uniform(-5, 5, (8, 2)) @ [1, 1j], start=100))
        assert feed(estimator, scene.drive(0.1, 0.1)).pose() is not None
    scene.points = {}
    assert pose_error(feed(estimator, scene.drive(10, 0.1)), scene) < 0.05


def test_the_filter_holds_only_the_landmarks_nearby():
    scene = Scene(FOREST, reach=5)
    scene.pose = Pose(-28, 0, 0)
    estimator = feed(localizer(FOREST, **{"initial_pose.x": -28}), scene.drive(28, 2))
    assert pose_error(estimator, scene) < 1e-6
    assert estimator._filter.atlas.belief.size < 2 * 100


def test_it_needs_a_map():
    with pytest.raises(SlamError, match="map_file"):
        Engine(VALUES)


def test_clutter_beyond_the_edge_of_the_map_does_not_lose_it():
    scene = Scene(ROOM, ids=False, reach=5)
    estimator = feed(localizer(ROOM), scene.drive(2))
    for _ in range(100):
        clutter = scene.pose.x + scene.random.uniform(-3, 3, (2, 2)) @ [1, 1j]
        scene.points.update(enumerate(clutter, start=100))
        assert feed(estimator, scene.drive(0.1, 2)).pose() is not None
