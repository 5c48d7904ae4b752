"""Ranges alone, bearings alone and fixes in CSV logs, and maps that are on the Earth."""

import json

import numpy as np
import pytest
from aided import DATUM
from shared_data import shared
from worlds import events_of

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState, datum_of, on_earth
from ekf_slam_ros.core.events import Fix, Scan
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.inputs import open_recording
from ekf_slam_ros.files.maps import read_map, write_map
from ekf_slam_ros.files.save_folder import SaveFolder

MARKS = [Landmark('a "b"', 100.0, -50.0, np.diag([0.04, 0.09]), "oak", 5)]


def log(folder, **files):
    files = {"odometry": "t,v,omega\n0,0,0\n9,1,0\n", "detections": "t,range,bearing\n", **files}
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return open_recording(folder)


def of_kind(kind, recording):
    return [event for event in events_of(recording) if isinstance(event, kind)]


@pytest.mark.parametrize(
    ("text", "ranges", "bearings"),
    [
        ("t,range,id\n1,2.5,7\n", [2.5], None),
        ("Anchor ID;Time;Range (cm);rssi\n7;1;250;-80\n", [2.5], None),
        ("t,bearing_deg,tag\n1,90,7\n", None, [np.pi / 2]),
        ("t,range,bearing_deg,id\n1,2.5,90,7\n", [2.5], [np.pi / 2]),
    ],
)
def test_one_value_with_an_id(text, ranges, bearings, tmp_path):
    (scan,) = of_kind(Scan, log(tmp_path, detections=text))
    assert (scan.ranges, scan.bearings, scan.ids) == (ranges, bearings, [7])


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("t,range", "with no id it cannot be matched"),
        ("t,bearing", "fits every landmark on its ray"),
        ("t,range,bering,id", "If 'bering' is the bearing"),
        ("t,distance,bearing,id", "If 'distance' is the range"),
    ],
)
def test_a_value_that_may_not_be_alone_is_refused(header, words, tmp_path):
    with pytest.raises(SlamError, match=words):
        log(tmp_path, detections=f"{header}\n")


def test_blanks_are_another_sensor_only_where_they_are_the_rule(tmp_path):
    rows = [f"{t},4,,beacon\n{t},3,{'0.5' * (t > 0)},tag\n" for t in range(8)]
    scans = of_kind(Scan, log(tmp_path, detections="t,range,bearing,id\n" + "".join(rows)))
    assert [scan.ids for scan in scans if scan.bearings is None] == [["beacon"]] * 8
    assert [scan.ids for scan in scans if scan.bearings is not None] == [["tag"]] * 8
    assert np.isnan(scans[0].bearings).all()


@pytest.mark.parametrize(
    "text",
    [
        "t,latitude,longitude,std\n2,52.5,-13.4,\n1,52.5,-13.4,0.5\n3,,,\n",
        "Lon (deg);Lat (°);time;Sigma [cm]\n-13,4;52,5;1;50\n-13,4;52,5;2;0\n",
    ],
)
def test_fixes(text, tmp_path):
    assert of_kind(Fix, log(tmp_path, gnss=text)) == [Fix(1, 52.5, -13.4, 0.5), Fix(2, 52.5, -13.4)]


@pytest.mark.parametrize("text", ["t,lat,lon\n1,5230.12,1324.5\n", "t,lat [m],lon [m]\n1,5,1\n"])
def test_fixes_that_are_not_in_degrees_are_refused(text, tmp_path):
    with pytest.raises(SlamError, match="degrees"):
        log(tmp_path, gnss=text)


@pytest.mark.parametrize(("error", "scored"), [(0.0, 4), (0.3, 8)])
def test_a_fix_that_is_used_is_not_scored(error, scored, tmp_path):
    truth = "t,x,y\n" + "".join(f"{t},{t},{t * t}\n" for t in range(8))
    places = {t: DATUM.to_earth(complex(t, t * t + error * t)) for t in range(0, 8, 2)}
    gnss = "t,latitude,longitude\n" + "".join(f"{t},{a},{b}\n" for t, (a, b) in places.items())
    recording, tally = log(tmp_path, truth=truth, gnss=gnss), Tally()
    recording.events(Parameters(), tally)
    assert (len(recording.truth.poses), "truth_is_input" in tally.noted) == (scored, not error)


def test_a_map_keeps_its_datum_and_one_without_is_as_it_was(tmp_path):
    write_map(tmp_path / "earth.yaml", on_earth(MARKS, DATUM), "map")
    write_map(tmp_path / "plain.yaml", MARKS, "map")
    earth, plain = ((tmp_path / f"{name}.yaml").read_text() for name in ("earth", "plain"))
    assert earth.replace("datum: [52.5, 13.4]\n", "") == plain != earth
    assert datum_of(read_map(tmp_path / "earth.yaml")) == DATUM
    assert datum_of(read_map(tmp_path / "plain.yaml")) is None
    for wrong in ("[113.4, 52.5]", "[1]", "here", "[a, b]"):
        (tmp_path / "earth.yaml").write_text(earth.replace("[52.5, 13.4]", wrong))
        with pytest.raises(SlamError, match=r"give \[latitude, longitude\]"):
            read_map(tmp_path / "earth.yaml")


def test_a_save_has_geojson_that_never_outlives_its_map(tmp_path):
    folder, path = SaveFolder(tmp_path), tmp_path / "landmarks.geojson"
    folder.write(MARKS, "map", SavedState({}, {}), None)
    assert not path.exists()
    folder.write(on_earth(MARKS, DATUM), "map", SavedState({}, {}), None)
    (feature,) = json.loads(first := path.read_text())["features"]
    longitude, latitude = feature["geometry"]["coordinates"]
    assert DATUM.to_map(latitude, longitude) == pytest.approx(100 - 50j, abs=1e-3)
    assert {"id": 'a "b"', "std_north": 0.3}.items() <= feature["properties"].items()
    folder.write(MARKS, "map", SavedState({}, {}), None)
    assert json.loads(path.read_text())["features"] == []
    assert [kept.read_text() for kept in tmp_path.glob("earlier/*/*.geojson")] == [first]


def test_plaza():
    recording = open_recording(shared("plaza/Plaza1_.mat"))
    scans = of_kind(Scan, recording)
    assert {scan.ids[0] for scan in scans} == set(recording.truth.landmarks) == {0, 1, 5, 6}
    assert all(scan.bearings is None for scan in scans)
    assert (recording.preset, round(recording.duration)) == ("plaza", 1933)
