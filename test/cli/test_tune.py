import pytest

from ekf_slam_ros.cli.main import main
from ekf_slam_ros.files.parameter_files import read_parameters


@pytest.fixture
def log(tmp_path):
    assert main(["simulate", "-w", "route.laps:=0.25", "--out", str(tmp_path / "log")]) == 0
    return tmp_path / "log"


def test_the_file_serves_alone_owes_nothing_to_truth_and_loses_nothing(log, tmp_path, capsys):
    out = tmp_path / "tuned.yaml"
    out.write_text("odom_topic: wheels  # mine\nsensor: {range_std: 0.5}\n")
    assert main(["tune", str(log), "--params", str(out), "--out", str(out)]) == 0
    tuned, shown = read_parameters(out), capsys.readouterr().out
    assert tuned["sensor.range_std"] == pytest.approx(0.05, rel=0.2)
    assert (tuned["odom_topic"], tuned["sensor.mount"]) == ("wheels", [0.1, 0, 0])
    assert "initial_pose.yaw" not in tuned
    assert "trajectory error" in shown
    assert "cannot determine" in shown and "cannot determine" in out.read_text()
    older = tmp_path / "tuned.yaml.1.bak"
    assert "# mine" in older.read_text()

    (log / "truth.csv").unlink()
    (log / "landmarks.csv").unlink()
    assert main(["tune", str(log), "--params", str(older), "--out", str(out), "--jobs", "1"]) == 0
    assert read_parameters(out) == tuned
    assert list(tmp_path.glob("*.bak")) == [older]

    out.write_text(edited := out.read_text().replace("wheels", "encoders"))
    assert main(["tune", str(log), "--params", str(out), "--out", str(out), "--jobs", "1"]) == 0
    assert (tmp_path / "tuned.yaml.2.bak").read_text() == edited


def test_what_cannot_be_tuned_or_written_is_refused(log, tmp_path, capsys):
    assert main(["tune", str(log), "--out", str(tmp_path)]) == 2
    assert "is a folder" in capsys.readouterr().err
    assert main(["tune", str(log), "--out", str(log / "odometry.csv")]) == 2
    assert "is no parameter file" in capsys.readouterr().err
    out = tmp_path / "tuned.yaml"
    assert main(["tune", str(log), "--out", str(out), "-p", "sensor.max_range:=0.1"]) == 2
    assert "sensor.max_range" in capsys.readouterr().err
    assert not out.exists()


def test_a_wrong_mount_and_range_offset_are_put_right(tmp_path):
    log, out = tmp_path / "log", tmp_path / "tuned.yaml"
    assert main(["simulate", "-w", "sensor.rate:=4", "--out", str(log)]) == 0
    wrong = ["-p", "sensor.mount:=[-0.1, 0.15, 0.1]", "-p", "sensor.range_offset:=0.2"]
    assert main(["tune", str(log), "--out", str(out), "--jobs", "1", *wrong]) == 0
    tuned = read_parameters(out)
    assert tuned["sensor.mount"] == pytest.approx([0.1, 0, 0], abs=0.06)
    assert tuned["sensor.range_offset"] == pytest.approx(0, abs=0.04)
