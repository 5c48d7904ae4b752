"""Saved and surveyed maps."""

import numpy as np
import pytest
import yaml

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.files.maps import MAX_LANDMARKS, read_map, read_start, write_map

NAMES = [0, 2**40, "tag36h11:3", "no", "0x7", "1e3", 'a "b": {c}', "門\n<b>"]
COVARIANCE = np.array([[1e-7, -2e-8], [-2e-8, 1 / 3]])
MAP = [Landmark(n, k / 7, -1e-5, COVARIANCE, n, k, k > 0) for k, n in enumerate(NAMES)]


def test_a_map_reads_back_exactly_and_with_any_yaml_reader(tmp_path):
    write_map(path := tmp_path / "map.yaml", MAP, "map")
    assert repr(read_start(path)) == repr(MAP)
    document = yaml.safe_load(path.read_bytes())
    assert (document["format"], document["frame"]) == (1, "map")
    assert [entry["id"] for entry in document["landmarks"]] == NAMES
    assert document["landmarks"][0]["covariance"] == COVARIANCE.tolist()
    write_map(path, [], "map")
    assert read_map(path) == []


def test_field_case_21_a_map_cut_off_anywhere_is_refused(tmp_path):
    write_map(path := tmp_path / "map.yaml", MAP[:3], "map")
    whole = path.read_bytes().rstrip()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        with pytest.raises(SlamError, match=r"map\.yaml"):
            read_start(path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "Survey\nY;ID;X\n-2,5;7;1,5\n\n0;door;3\n-2,5;Total;4,5"),
        ("a.txt", "# id x y\n7 1.5 -2.5\ndoor 3 0"),
        ("a.yaml", "landmarks:\n  id: [7, door]\n  x: [1.5, 3]\n  y: [-2.5, 0]\n  z: [0, 0]"),
        (
            "a.yml",
            "Format: '1'\nLandmarks:\n- ID: 7\n  X: 1,5\n  Y: -2,5\n- {id: door, x: 3, y: 0}",
        ),
        ("a.json", '{"landmarks":[{"id":"7","x":1.5,"y":-2.5},{"id":"door","x":3,"y":0}]}'),
    ],
)
def test_surveys(name, content, tmp_path):
    (path := tmp_path / name).write_text(content, "utf-16")
    assert [landmark[:3] for landmark in read_start(path)] == [(7, 1.5, -2.5), ("door", 3, 0)]


def test_a_survey_without_ids_is_anonymous(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y\n1,2\n3,4")
    assert [(mark.id, mark.identified) for mark in read_map(path)] == [(0, False), (1, False)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("format: 2\nlandmarks: []", "format 2"),
        ("landmarks:\n- {id: 1, x: 1, y: 2}\n- {id: 1, x: 2, y: 2}", "line 3: id 1 .* line 2"),
        ("landmarks:\n- {id: 1, x: .nan, y: 2}", "line 2: x is"),
        ("landmarks:\n- {id: 1, x: 1}", "line 2: y is missing"),
        ("landmarks:\n- {id: 1, x: 1,5, y: 2}", "line 2: .*decimal comma"),
        ("landmarks:\n- {x: 1, y: 2, covariance: [1, 2, 2, 1]}", "line 2: .*positive"),
        ("landmarks:\n" + "- {x: 1, y: 2}\n" * (MAX_LANDMARKS + 1), "limit of 20,000"),
        ("x,y\n" + "1,2\n" * (MAX_LANDMARKS + 1), "limit of 20,000"),
    ],
    ids=range(8),
)
def test_refusals(content, words, tmp_path):
    (path := tmp_path / "survey").write_text(content)
    with pytest.raises(SlamError, match=f"survey.*{words}"):
        read_start(path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "Tag ID,x [cm],y_mm\n007,150,-2500\nnan,300,0\nnan,0,0\n"),
        (
            "a.yaml",
            "landmarks:\n- {tag_id: 007, x: 1.5, y: -2.5}\n"
            "- {id: nan, x: 3, y: 0}\n- {id: nan, x: 0, y: 0}",
        ),
        ("a.yaml", "landmarks:\n  tag_id: [007, None, None]\n  x: [1.5, 3, 0]\n  y: [-2.5, 0, 0]"),
    ],
)
def test_a_surveys_ids_are_spelt_as_a_detectors(name, content, tmp_path):
    (path := tmp_path / name).write_text(content)
    found = [(*mark[:3], mark.identified) for mark in read_map(path)]
    assert found == [(7, 1.5, -2.5, True), (8, 3, 0, False), (9, 0, 0, False)]
