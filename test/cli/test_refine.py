"""``ekf-slam refine`` as a user runs it."""

import json

import pytest
from chromium import chromium

from ekf_slam_ros.cli import replay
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
    assert command("simulate", "--out", folder, "-w", "sensor.rate:=5") == 0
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


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    """Two short drives in one room, and one somewhere else."""
    folder, short = tmp_path_factory.mktemp("days"), ["-w", "sensor.rate:=4", "-w"]
    for name, more in {
        "monday": ["route.laps:=0.5"],
        "tuesday": ["route.laps:=0.4", "--seed", 1],
        "elsewhere": ["route.laps:=0.1", "--world", "loop"],
    }.items():
        assert command("simulate", "--out", folder / name, *short, *more) == 0
    return folder / "monday", folder / "tuesday", folder / "elsewhere"


def test_several_recordings_get_a_subfolder_each(halves, tmp_path, capsys):
    assert command("refine", *halves, "--out", tmp_path, "--no-report") == 0
    assert "elsewhere could not be joined" in capsys.readouterr().out
    assert [entry["joined"] for entry in summary(tmp_path)["recordings"]] == [True, True, False]
    assert {path.name for path in tmp_path.glob("*/") if path.is_dir()} == {"monday", "tuesday"}
    assert len({path.read_bytes() for path in tmp_path.rglob("map.yaml")}) == 1
    assert summary(tmp_path / "monday")["poses"] > summary(tmp_path / "tuesday")["poses"]

    assert command("refine", halves[0], halves[0], "--out", tmp_path) == 2
    assert "given twice" in capsys.readouterr().err


def test_ctrl_c_leaves_earlier_results_whole(halves, tmp_path, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def interrupted(run, *more):
        write_run(run, *more)
        if "tuesday" in run.name:
            raise KeyboardInterrupt

    words, write_run = ["refine", *halves[:2], "--out", tmp_path, "--no-report"], replay.write_run
    assert command(*words) == 0
    earlier = files()
    monkeypatch.setattr(replay, "write_run", interrupted)
    assert command(*words, "-p", "use_ids:=false") == 130
    assert files() == earlier


def test_the_report_shows_both_paths_what_was_mended_and_the_health(halves, tmp_path):
    assert command("refine", halves[0], "--out", tmp_path / "site") == 0
    with chromium(tmp_path / "profile") as tab:
        tab.open(tmp_path / "site" / "report.html")
        layers = tab.run("document.getElementById('layers').innerText")
        verdict = tab.run("document.getElementById('verdict').innerText")
        assert not tab.complaints()
    assert "Refined" in layers and "The filter" in layers
    assert verdict.startswith("Health: good") and "Mended" in verdict
    assert "too few matched detections" not in verdict
