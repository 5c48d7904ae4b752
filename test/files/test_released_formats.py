"""Files as a release wrote them, after three seconds of `Scene`. Never write them anew."""

from pathlib import Path

import pytest
from scenes import ROOM, Scene, feed, pose_error, positions

import ekf_slam_ros
from ekf_slam_ros.core.estimator import Engine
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
    estimator, scene = Engine(parameters, read_start(FOLDER / name)), Scene()
    assert positions(estimator) == pytest.approx(dict(enumerate(ROOM)), abs=0.1)
    scene.drive(3, 0.3, 0.2)
    feed(estimator, scene.drive(1, 0.3, 0.2))
    assert pose_error(estimator, scene) < 0.1
    assert "state_as_map" not in estimator.tally.noted


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("slam.npz", {}),
        ("localization.npz", {"mode": "localization"}),
        ("fastslam.npz", {"filter": "fastslam", "fastslam.particles": 5}),
        ("map.yaml", {}),
    ],
)
def test_released_ids_are_respelt_and_no_landmark_is_lost(name, values, tmp_path):
    """These hold one second among "007", 8, "008", "nan", "00" and an own 0, all signed "01"."""
    estimator = ekf_slam_ros.Estimator(
        {**values, "map_file": FOLDER.with_name("format_1_ids") / name}
    )
    expected = pytest.approx(dict(zip([7, 8, "008", "nan", 0, 1], ROOM, strict=True)), abs=0.1)
    assert positions(estimator) == expected
    assert {mark.signature for mark in estimator.landmarks()} == {1}

    scene = Scene()
    scene.points = {"007": ROOM[0], 8: ROOM[1], 0: ROOM[4]}
    if name != "map.yaml":
        scene.drive(1, 0.3, 0.2)
    feed(estimator, scene.drive(1, 0.3, 0.2)).save(tmp_path)
    assert pose_error(estimator, scene) < 0.1
    assert "not_in_map" not in estimator.dropped()
    for saved in ("map.yaml", "state.npz"):
        assert (
            positions(ekf_slam_ros.Estimator({**values, "map_file": tmp_path / saved})) == expected
        )


@pytest.mark.parametrize("name", ["slam.npz", "localization.npz"])
def test_a_released_state_takes_on_a_cameras_new_states(name):
    values = {"mode": name.removesuffix(".npz")}
    given = read_parameters(FOLDER / "params.yaml")
    plain, camera = (
        Engine(
            Parameters.of(given, values, {"sensor.self_calibrate": on}), read_start(FOLDER / name)
        )
        for on in (False, True)
    )
    assert camera.calibration()["depth"] == (0.0, 0.5)
    assert camera.calibration().items() >= plain.calibration().items()
    assert camera.map_covariance() == pytest.approx(plain.map_covariance(), abs=1e-15)
    assert "state_as_map" not in camera.tally.noted
