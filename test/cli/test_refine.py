"""``ekf-slam refine`` as a user runs it."""

import json

import pytest

from ekf_slam_ros.cli.main import main
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.parameter_files import read_parameters


def command(*words):
    return main([str(word) for word in words])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("refine") / "log"
    assert command("simulate", "--out", folder) == 0
    return folder


def test_its_map_and_parameters_serve_a_later_run(log, tmp_path, capsys):
    out = tmp_path / "site"
    assert command("refine", log, "--out", out, "-p", "sensor.time_offset:=0.15") == 0
    assert "time_offset" in capsys.readouterr().out
    assert {path.name for path in out.iterdir()} == {
        *("map.yaml", "params.yaml", "poses.csv", "trajectory.tum"),
        *("summary.json", "report.html", "map.png"),
    }
    found = summary(out)
    assert found["converged"] and found["health"]["state"] == "good"
    assert found["trajectory_error"] < 0.8 * found["filter"]["trajectory_error"]
    assert abs(Parameters.of(read_parameters(out / "params.yaml")).sensor.time_offset) < 0.02

    again = ["-p", "mode:=localization", "-p", f"map_file:={out / 'map.yaml'}", "--no-report"]
    assert (
        command("replay", log, "--out", tmp_path / "next", "--params", out / "params.yaml", *again)
        == 0
    )
    assert summary(tmp_path / "next")["trajectory_error"] < 0.05
