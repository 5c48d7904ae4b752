"""Files of state format 2, as they were first written. Never write them anew."""

from pathlib import Path

import pytest
from aided import BEACON, DATUM, EXACT, Yard
from scenes import ROOM, Scene, feed, pose_error, positions

from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.files.maps import read_start

FOLDER = Path(__file__).parent / "format_2"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("slam.npz", {}),
        ("localization.npz", {"mode": "localization"}),
        ("fastslam.npz", {"filter": "fastslam", "fastslam.particles": 5}),
        ("map.yaml", {"mode": "localization"}),
    ],
)
def test_a_run_goes_on_after_three_seconds_in_the_room(name, values):
    estimator, scene = Engine(values, read_start(FOLDER / name)), Scene()
    assert positions(estimator) == pytest.approx(dict(enumerate(ROOM)), abs=0.1)
    scene.drive(3, 0.3, 0.2)
    feed(estimator, scene.drive(1, 0.3, 0.2))
    assert pose_error(estimator, scene) < 0.1
    assert not estimator.tally.noted.keys() - {"found"}


def test_a_beacon_that_waited_through_a_straight_drive_is_placed_after_the_resume():
    estimator, scene = Engine(EXACT, read_start(FOLDER / "earth.npz")), Yard()
    assert estimator.datum() == DATUM
    assert [found.name for found in estimator.health().findings] == ["waiting"]
    scene.drive(12, 1.0)
    feed(estimator, scene.drive(2.5, 1.0, 1.0))  # Too few sightings, but for those that were saved.
    assert positions(estimator) == pytest.approx({**scene.points, "beacon": BEACON}, abs=0.1)
    assert pose_error(estimator, scene) < 0.1
    assert not estimator.tally.dropped


@pytest.mark.parametrize("name", ["earth.yaml", "earth.npz"])
def test_a_later_run_localises_on_the_earth(name):
    estimator, scene = Engine({"mode": "localization"}, read_start(FOLDER / name)), Yard()
    feed(estimator, scene.drive(2, 1.0))
    assert estimator.datum() == DATUM
    assert pose_error(estimator, scene) < 0.1
    assert set(estimator.tally.dropped) == {"not_in_map"}
