"""The three simulated worlds of other measurements, through every command."""

import json
import shutil

import numpy as np
import pytest
from aided import BEACON, DATUM, Yard

import ekf_slam_ros
from ekf_slam_ros.cli.main import main
from ekf_slam_ros.files.parameter_files import read_parameters

WORLDS = {"uwb": 0.3, "bearings": 0.5, "park": 0.2}  # laps


def summary(*words, out):
    assert main([*map(str, words), "--out", str(out)]) == 0
    return json.loads((out / "summary.json").read_text())


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    for world, laps in WORLDS.items():
        changes = ["-w", f"route.laps:={laps}", "-w", "sensor.rate:=2.5", "-w", "motion.rate:=5"]
        assert main(["simulate", "--world", world, *changes, "--out", str(folder / world)]) == 0
    return folder


@pytest.mark.parametrize("world", WORLDS)
def test_a_log_and_its_bag_give_one_result_and_refine_betters_it(world, logs, tmp_path):
    online = summary("replay", logs / world, "--no-report", out=tmp_path / "online")
    assert main(["convert", str(logs / world), "--out", str(tmp_path / "bag")]) == 0
    from_bag = summary("replay", tmp_path / "bag", "--no-report", out=tmp_path / "again")
    assert from_bag["trajectory_error"] == pytest.approx(online["trajectory_error"], abs=1e-5)
    refined = summary("refine", logs / world, "--no-report", out=tmp_path / "refined")
    assert refined["landmarks_matched"] == refined["landmarks"] >= 3
    assert refined["trajectory_error"] < min(online["trajectory_error"], 0.4)
    for folder in ("online", "refined"):
        assert (tmp_path / folder / "landmarks.geojson").exists() == (world == "park")


def test_a_later_run_localises_in_a_map_on_the_earth(logs, tmp_path):
    first = summary("replay", logs / "park", out=tmp_path / "first")
    assert first["datum"] == [48, 11]
    assert "east and y is north of latitude 48" in (tmp_path / "first" / "report.html").read_text()
    given = ["-p", "mode:=localization", "-p", f"map_file:={tmp_path / 'first' / 'map.yaml'}"]
    later = summary("replay", logs / "park", "--no-report", *given, out=tmp_path / "later")
    assert later["localized"] > 0.9
    assert later["unaligned_trajectory_error"] < 1.5


def test_refine_joins_a_drive_without_fixes_onto_one_with_them(logs, tmp_path):
    blind = shutil.copytree(logs / "park", tmp_path / "blind")
    (blind / "gnss.csv").unlink()
    results = ekf_slam_ros.refine(blind, logs / "park", parameters={"gnss.datum": []})
    first, second = (np.array(result.poses[-1][1:4]) for result in results)
    assert first == pytest.approx(second, abs=0.05)
    assert abs(results[0].poses[0].yaw - 2.1) < 0.2


def test_a_new_simulation_leaves_no_old_fixes(tmp_path):
    for world in ("park", "room"):
        assert (
            main(["simulate", "--world", world, "-w", "route.laps:=0.02", "--out", str(tmp_path)])
            == 0
        )
    assert (tmp_path / "gnss.csv").read_text() == "t,latitude,longitude,std\n"


def test_fastslam_refuses_them(logs, tmp_path, capsys):
    for world, name in (("uwb", "ranges alone"), ("bearings", "bearings alone"), ("park", "GNSS")):
        assert main(["replay", str(logs / world), "-p", "filter:=fastslam", "--out", str(tmp_path)])
        assert f"fastslam cannot use {name}" in capsys.readouterr().err


def test_refine_takes_every_kind_in_one_drive():
    scene = Yard()
    events = scene.drive(8, 1.0) + scene.drive(12, 1.0, 0.5)
    for scan in [e for e in events if isinstance(e, ekf_slam_ros.Scan) and e.size > 1]:
        events.append(scan._replace(ranges=None, ids=[f"seen {k}" for k in scan.ids]))
    (result,) = ekf_slam_ros.refine(
        sorted(events, key=lambda e: e.t), parameters={"gnss.datum": DATUM}
    )
    found = {mark.id: complex(mark.x, mark.y) for mark in result.landmarks}
    seen = {f"seen {k}": point for k, point in scene.points.items()}
    assert found == pytest.approx({**scene.points, **seen, "beacon": BEACON}, abs=0.05)


def test_tune_fits_a_radios_noise(logs, tmp_path):
    out = tmp_path / "tuned.yaml"
    assert (
        main(
            [
                "tune",
                str(logs / "uwb"),
                "-p",
                "sensor.range_std:=0.4",
                "--jobs",
                "1",
                "--out",
                str(out),
            ]
        )
        == 0
    )
    assert read_parameters(out)["sensor.range_std"] == pytest.approx(0.14, abs=0.06)
