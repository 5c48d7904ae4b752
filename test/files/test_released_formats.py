"""Files as a release wrote them, after three seconds of `Scene`. Never write them anew."""

from pathlib import Path

import pytest
from scenes import ROOM, Scene, feed, pose_error, positions

from ekf_slam_ros.core.estimator import Estimator
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.maps import read_start
from ekf_slam_ros.files.parameter_files import read_parameters

FOLDER = Path(__file__).parent / "format_1"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("slam.npz", {}),
        ("localization.npz", {"mode": "localization"}),
        ("fastslam.npz", {"filter": "fastslam", "fastslam.particles": 5}),
        ("map.yaml", {"mode": "localization"}),
    ],
)
def test_a_run_goes_on_from_a_released_file(name, values):
    parameters = Parameters.of(read_parameters(FOLDER / "params.yaml"), values)
    estimator, scene = Estimator(parameters, read_start(FOLDER / name)), Scene()
    assert positions(estimator) == pytest.approx(dict(enumerate(ROOM)), abs=0.1)
    scene.drive(3, 0.3, 0.2)
    feed(estimator, scene.drive(1, 0.3, 0.2))
    assert pose_error(estimator, scene) < 0.1
    assert "state_as_map" not in estimator.tally.noted
