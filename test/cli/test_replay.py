import fcntl
import json
import os
import pty
import re
import shutil
import struct
import subprocess
import sys
import sysconfig
import termios
from pathlib import Path

import numpy as np
import pytest
import yaml

from ekf_slam_ros.cli.main import main
from ekf_slam_ros.files.parameter_files import read_parameters

COMMAND = [sys.executable, "-m", "ekf_slam_ros.cli"]
RELEASED = Path(__file__).with_name("released_result")  # as a release wrote it; never write it anew
ESTIMATE = {"trajectory.tum", "poses.csv", "map.yaml", "state.npz", "params.yaml", "summary.json"}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay") / "log"
    assert main(["simulate", "--out", str(folder), "-w", "route.laps:=1"]) == 0
    return folder


@pytest.fixture(scope="module")
def result(log):
    assert main(["replay", str(log), "--out", str(log.parent / "result")]) == 0
    return log.parent / "result"


def replay(source, out, *words):
    assert main(["replay", str(source), "--out", str(out), "--no-report", *map(str, words)]) == 0
    return json.loads((out / "summary.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def refusal(capsys, *words):
    assert main(["replay", *map(str, words)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    return line


def test_a_replay_leaves_every_file(result):
    assert set(contents(result)) == ESTIMATE | {"report.html", "map.png"}
    assert (result / "map.png").read_bytes().startswith(b"\x89PNG")
    mapped = yaml.safe_load((result / "map.yaml").read_text())
    assert (mapped["format"], mapped["frame"]) == (1, "map")
    assert sorted(mark["id"] for mark in mapped["landmarks"]) == list(range(20))
    poses = np.loadtxt(result / "poses.csv", delimiter=",", skiprows=1)
    assert np.diff(poses[:, 0]) == pytest.approx(0.1, abs=1e-5)
    assert np.array_equal(np.loadtxt(result / "trajectory.tum")[:, :3], poses[:, :3])


def test_the_error_is_printed_beside_dead_reckonings(log, tmp_path, capsys):
    figures = replay(log, tmp_path)
    assert figures["trajectory_error"] < 0.1 < figures["dead_reckoning_error"]
    printed = re.search(
        r"Trajectory error +(\S+) m \(dead reckoning (\S+) m", capsys.readouterr().out
    )
    expected = [figures["trajectory_error"], figures["dead_reckoning_error"]]
    assert list(map(float, printed.groups())) == pytest.approx(expected, rel=0.03)


def test_the_report_changes_no_estimate(log, result, tmp_path):
    replay(log, tmp_path)
    assert set(contents(tmp_path)) == ESTIMATE
    for name in ("poses.csv", "map.yaml"):
        assert contents(tmp_path)[name] == contents(result)[name]


def test_truth_is_optional_and_changes_no_estimate(log, result, tmp_path):
    blind = shutil.copytree(log, tmp_path / "log", ignore=lambda *_: ["truth.csv", "landmarks.csv"])
    figures = replay(blind, tmp_path / "out")
    assert figures["trajectory_error"] is figures["map_error"] is None
    assert contents(tmp_path / "out")["poses.csv"] == contents(result)["poses.csv"]


def test_no_report_loads_no_plotting(log, tmp_path):
    script = "import sys; from ekf_slam_ros.cli.main import main; main(); print(*sys.modules)"
    words = [sys.executable, "-c", script, "replay", log, "--out", tmp_path, "--no-report"]
    loaded = set(subprocess.check_output(words, text=True).split())
    assert "ekf_slam_ros.core.estimator" in loaded
    assert not loaded & {"matplotlib", "ekf_slam_ros.analysis.history", "rosbags", "rclpy"}


def test_later_parameters_win_and_the_saved_ones_repeat_the_run(log, tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("/**:\n  ros__parameters:\n    predict_rate: 2\n    sensor.range_std: 0.2\n")
    replay(log, tmp_path / "a", "--params", file, "-p", "sensor.range_std:=0.07")
    saved = read_parameters(tmp_path / "a/params.yaml")
    assert [saved[f"sensor.{name}_std"] for name in ("range", "bearing")] == [0.07, 0.02]
    assert np.diff(np.loadtxt(tmp_path / "a/trajectory.tum")[:, 0]) == pytest.approx(0.5)
    replay(log, tmp_path / "b", "--params", tmp_path / "a/params.yaml")
    assert contents(tmp_path / "a")["poses.csv"] == contents(tmp_path / "b")["poses.csv"]


def test_localization_is_also_scored_with_no_alignment(log, tmp_path):
    rows = np.loadtxt(log / "landmarks.csv", delimiter=",", skiprows=1) + np.array([0, 0.3, 0])
    np.savetxt(tmp_path / "moved.csv", rows, "%g", ",", header="id,x,y", comments="")
    words = ["-p", "mode:=localization", "-p", f"map_file:={tmp_path / 'moved.csv'}"]
    figures = replay(log, tmp_path / "out", *words, "-p", "initial_pose.x:=0.3")
    assert figures["trajectory_error"] < 0.06
    assert figures["unaligned_trajectory_error"] == pytest.approx(0.3, abs=0.03)
    assert figures["localized"] > 0.95
    assert figures["map_error"] is None


def test_a_saved_state_starts_the_next_run(log, result, tmp_path):
    blind = shutil.copytree(log, tmp_path / "log")
    (blind / "detections.csv").write_text("t,range,bearing\n")
    assert replay(blind, tmp_path / "out", "-p", f"map_file:={result}/state.npz")["landmarks"] == 20


def test_fastslam_also_gives_its_best_path(log, tmp_path, capsys):
    figures = replay(log, tmp_path, "-p", "filter:=fastslam", "-p", "fastslam.particles:=20")
    assert figures["best_path_error"] < figures["dead_reckoning_error"] / 2
    assert np.loadtxt(tmp_path / "best_path.tum").shape[1] == 8
    replay(log, tmp_path)
    assert re.search("From an earlier run +best_path.tum", capsys.readouterr().out)


def test_no_input_is_overwritten(log, result, tmp_path, capsys):
    (tmp_path / "link").symlink_to(result)
    before = contents(log), contents(result)
    assert "holds a recording" in refusal(capsys, log, "--out", log)
    for words in (["--params", result / "params.yaml"], ["-p", f"map_file:={result}/map.yaml"]):
        assert "would be lost" in refusal(capsys, log, "--out", tmp_path / "link", *words)
    assert (contents(log), contents(result)) == before


@pytest.fixture(params=["none", "foreign", "released", "present"])
def used_folder(request, result, tmp_path):
    """A folder with no summary, with another program's, or with a replay's results."""
    folder = tmp_path / "out"
    if request.param in ("released", "present"):
        return shutil.copytree(RELEASED if request.param == "released" else result, folder)
    folder.mkdir()
    if request.param == "foreign":
        (folder / "summary.json").write_text('{"format": 1, "landmarks": 20}')
    return folder


@pytest.mark.parametrize("name", sorted(ESTIMATE | {"report.html", "map.png"}))
def test_a_users_own_file_is_not_overwritten(log, used_folder, name, capsys):
    (used_folder / name).write_text("t,x,y\n1,2,3\n")
    before = contents(used_folder)
    assert "not from a replay" in refusal(capsys, log, "--out", used_folder)
    assert contents(used_folder) == before


def test_a_result_that_was_edited_is_not_overwritten(log, result, tmp_path, capsys):
    edited = shutil.copytree(result, tmp_path / "out") / "map.yaml"
    edited.write_text(edited.read_text().replace("id: 3,", "id: door,"))
    assert f"{edited} is not from a replay" in refusal(capsys, log, "--out", edited.parent)


def test_earlier_results_are_replaced_and_other_files_left(log, result, tmp_path, capsys):
    released = shutil.copytree(RELEASED, tmp_path / "released")
    (released / "map.png").write_text("mine")
    assert replay(log, released)["landmarks"] == 20
    assert (released / "map.png").read_text() == "mine"
    assert "earlier run" not in capsys.readouterr().out

    present = shutil.copytree(result, tmp_path / "present")
    replay(log, present)
    assert re.search("From an earlier run +report.html, map.png", capsys.readouterr().out)
    assert main(["replay", str(log), "--out", str(present)]) == 0


def test_equal_runs_have_equal_files(log, tmp_path):
    assert replay(log, tmp_path / "a") == replay(log, tmp_path / "b")
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["-p", "sensor.rnge_std:=1"], "sensor.range_std"),
        (["-p", "sensor.range_std:=-1"], "sensor.range_std is '-1'"),
        (["-p", "use_ids"], "name:=value"),
        (["--params", "absent.yaml"], "absent.yaml"),
        (["--preset", "absent"], "no preset 'absent'"),
        (["-p", "map_file:=absent.yaml"], "absent.yaml"),
        (["--fast"], "ekf-slam replay --help"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(log, tmp_path, capsys, words, expected):
    assert expected in refusal(capsys, log, "--out", tmp_path / "out", *words)
    assert not (tmp_path / "out").exists()


def test_a_file_in_the_way_of_the_folder_is_named(log, capsys):
    assert "is not a folder" in refusal(capsys, log, "--out", log / "truth.csv" / "out")


def test_a_run_with_nothing_to_map_says_so(tmp_path, capsys):
    (tmp_path / "odometry.csv").write_text("t,v,omega\n1,1,0\n")
    (tmp_path / "detections.csv").write_text("t,range,bearing\n1,-2,0\n")
    assert main(["replay", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    assert re.match(
        r"Health +failed: No landmark was mapped(.|\n)*\nInput (.|\n)*1 bad_detection",
        capsys.readouterr().out,
    )
    (tmp_path / "odometry.csv").write_text("t,v,omega\n1,nan,0\n")
    assert "no usable odometry" in refusal(capsys, tmp_path, "--out", tmp_path / "out")


def test_a_terminal_gets_a_progress_bar(log, tmp_path):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    words = [*COMMAND, "replay", log, "--out", tmp_path, "--no-report"]
    subprocess.run(words, stderr=theirs, stdout=subprocess.DEVNULL, check=True)
    os.write(theirs, b"end")
    assert re.search(r"Replay: +\d+%", os.read(ours, 4096).decode(errors="replace"))
    for descriptor in (ours, theirs):
        os.close(descriptor)


def test_evo_ape_agrees_with_the_trajectory_error(log, result, tmp_path):
    evo_ape = shutil.which("evo_ape", path=sysconfig.get_path("scripts")) or shutil.which("evo_ape")
    if evo_ape is None:
        pytest.skip("evo is not installed, so nothing is compared with it")
    t, x, y, yaw = np.loadtxt(log / "truth.csv", delimiter=",", skiprows=1).T
    truth = np.column_stack([t, x, y, np.zeros((len(t), 3)), np.sin(yaw / 2), np.cos(yaw / 2)])
    np.savetxt(tmp_path / "truth.tum", truth)
    words = [evo_ape, "tum", tmp_path / "truth.tum", result / "trajectory.tum", "--align"]
    # evo writes its settings into the home folder.
    printed = subprocess.check_output(words, text=True, env={**os.environ, "HOME": str(tmp_path)})
    ours = json.loads((result / "summary.json").read_text())["trajectory_error"]
    assert float(re.search(r"rmse\s+(\S+)", printed)[1]) == pytest.approx(ours, abs=2e-6)


@pytest.mark.parametrize(
    ("world", "preset"),
    [("room", "tags"), ("poles", "lidar_poles"), ("cones", "cones"), ("loop", "car")],
)
def test_each_general_preset_maps_a_world_of_its_kind(world, preset, tmp_path):
    log = tmp_path / "log"
    assert main(["simulate", "--world", world, "--out", str(log), "-w", "route.laps:=1"]) == 0
    summary = replay(log, tmp_path / "result", "--preset", preset)
    assert summary["trajectory_error"] < summary["dead_reckoning_error"] / 2
