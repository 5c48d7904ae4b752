import json

import pytest

from ekf_slam_ros.cli.main import main

BRIEF = ["montecarlo", "-w", "route.laps:=0.1", "--seeds", "2", "--jobs", "1"]


def test_configurations_stand_side_by_side_and_are_saved(tmp_path, capsys):
    (tmp_path / "$mine$.yaml").write_text("sensor: {range_std: 1}\n")
    columns = ["--compare", "mode:=mapping", "--compare", "tags", str(tmp_path / "$mine$.yaml")]
    assert main([*BRIEF, *columns, "--out", str(tmp_path)]) == 0
    figures = json.loads((tmp_path / "montecarlo.json").read_text())
    base, mapping, vague = (column["trajectory_error"]["value"] for column in figures.values())
    assert mapping < 1e-9 < base != vague
    row = next(line for line in capsys.readouterr().out.splitlines() if "trajectory" in line)
    assert [float(word) for word in row.split()[3::3]] == pytest.approx([base, 0, vague], abs=6e-4)
    assert (tmp_path / "montecarlo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["montecarlo.json", "montecarlo.png"])
def test_a_users_own_file_is_not_replaced(name, tmp_path, capsys):
    (tmp_path / name).write_text('{"base": 1}')
    assert main([*BRIEF, "--out", str(tmp_path)]) == 2
    assert "would be lost" in capsys.readouterr().err
    (tmp_path / name).unlink()
    assert main([*BRIEF, "--out", str(tmp_path)]) == main([*BRIEF, "--out", str(tmp_path)]) == 0


def test_the_budget_lists_each_source_and_each_wrong_assumption(capsys):
    assert main([*BRIEF, "--world", "beacons", "-w", "route.laps:=0.03", "--budget"]) == 0
    parts, wrong = capsys.readouterr().out.split("Error budget")[1].split("One assumed noise")
    shares = [int(line.split()[-2]) for line in parts.splitlines() if line.endswith("%")]
    assert sum(shares) == pytest.approx(100, abs=4)
    assert "route.start_yaw_std" in parts
    assert next(line for line in wrong.splitlines() if "guided.skid_std" in line).count("/") == 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--seeds", "0"], "--seeds is 0"),
        (["--jobs", "0"], "1 or more"),
        (["--compare", "linearisation:=textbook"], "Did you mean 'linearization'"),
        (["--compare", "textbook"], "There is no preset"),
        (["-p", "map_file:=map.yaml", "--jobs", "2"], "map_file does not apply"),
    ],
)
def test_bad_arguments_are_refused(words, message, capsys):
    assert main([*BRIEF, *words]) == 2
    assert message in capsys.readouterr().err
