import numpy as np
import pytest
from worlds import events_of, shipped_world

from ekf_slam_ros.cli.main import main
from ekf_slam_ros.files.inputs import open_recording
from ekf_slam_ros.files.shipped import shipped
from ekf_slam_ros.messages.poles import poles
from ekf_slam_ros.sim.simulation import simulate

SHORT = ["-w", "route.laps:=0.1"]


@pytest.mark.parametrize("name", shipped("world"))
def test_the_log_holds_the_same_run_as_the_simulator(name, tmp_path):
    assert main(["simulate", "--world", name, "--seed", "2", "--out", str(tmp_path), *SHORT]) == 0
    logged = open_recording(tmp_path)
    direct = simulate(shipped_world(name, {"route.laps": 0.1}), 2, poles)
    assert logged.settings == direct.settings
    assert logged.truth.landmarks == direct.truth.landmarks
    assert np.array_equal(logged.truth.poses, direct.truth.poses)
    read, made = (
        sorted(events_of(run), key=lambda e: (type(e).__name__, e.t)) for run in (logged, direct)
    )
    for first, second in zip(read, made, strict=True):
        assert np.hstack(first[:3]) == pytest.approx(np.hstack(second[:3]))


def test_the_saved_world_gives_the_same_log(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    assert main(["simulate", "--world", "cones", "--out", str(first), *SHORT]) == 0
    assert main(["simulate", "--world", str(first / "world.yaml"), "--out", str(second)]) == 0
    for path in first.iterdir():
        assert path.read_bytes() == (second / path.name).read_bytes()


def test_a_simulated_log_is_replaced_and_a_real_one_is_not(tmp_path, capsys):
    command = ["simulate", "--out", str(tmp_path), *SHORT]
    assert main(command) == main(command) == 0
    (tmp_path / "world.yaml").unlink()
    (tmp_path / "detections.csv").write_text("mine")
    assert main(command) == 2
    assert "would be lost" in capsys.readouterr().err
    assert (tmp_path / "detections.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["params.yaml", "world.yaml", "odometry.csv"])
def test_an_edited_file_of_a_simulated_log_is_not_replaced(name, tmp_path, capsys):
    command = ["simulate", "--out", str(tmp_path), *SHORT]
    assert main(command) == 0
    (tmp_path / name).write_text(edited := (tmp_path / name).read_text() + "# mine\n")
    assert main(command) == 2
    assert f"{name} is not from a simulation, or has been changed" in capsys.readouterr().err
    assert (tmp_path / name).read_text() == edited
    if name == "world.yaml":
        assert main([*command, "--world", str(tmp_path / name)]) == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--world", "moon"], "one of beacons"),
        (["--seed", "-1"], "from 0 up"),
        (["-w", "route.lap:=2"], "route.laps"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(words, message, tmp_path, capsys):
    assert main(["simulate", "--out", str(tmp_path / "log"), *words]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "log").exists()
