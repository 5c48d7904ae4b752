"""ROS parameter files."""

import pytest
import yaml

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.parameter_files import (
    ForOtherNodesError,
    asks_for_sim_time,
    read_parameters,
    write_parameters,
)
from ekf_slam_ros.files.shipped import shipped

BLOCK = "ros__parameters: {use_sim_time: true, sensor: {range_std: 1e-3, max_range: 10}}"
AMCL = "amcl:\n  ros__parameters: {alpha1: 0.2, alpha2: 0.2, transform_tolerance: 1.0}\n"


def read(folder, content):
    (folder / "params.yaml").write_text(content, "utf-16", newline="\r\n")
    return read_parameters(folder / "params.yaml")


@pytest.mark.parametrize(
    "content",
    [
        f"/**:\n  {BLOCK}",
        f"/robot1/ekf_slam:\n  {BLOCK}",
        f"robot1:\n  ekf_slam:\n    {BLOCK}\namcl:\n  ros__parameters: {{alpha1: 0.2}}",
        f"ekf_slam:\n  {BLOCK}\n/**:\n  ros__parameters: {{sensor.max_range: 5}}",
        f"my_slam:\n  {BLOCK}",
        "Sensor.Range_Std: 0,001\nsensor.max_range: '10'\nmotion:\n  # turn_std: 1",
    ],
)
def test_field_case_20_the_file_applies_in_any_namespace(content, tmp_path):
    assert read(tmp_path, content) == {"sensor.range_std": 0.001, "sensor.max_range": 10.0}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("sensor:\n  range_std: -1", "line 2: sensor.range_std is -1"),
        ("sensor:\n  rang_std: 1", "line 2: .*'sensor.range_std'"),
        ("sensor:\n  range_std:", "line 2: .*no value"),
        ("/**:\n  ros_parameters: {}", "line 2: .*two underscores"),
        ("/**:\n  ros__parameters:\n  use_ids: false", "line 3: indent"),
        (f"a:\n  {BLOCK}\nb:\n  {BLOCK}", "/a, /b"),
        ("world: room", "line 1: world cannot be set in this file"),
        ("preset: tag", "line 1: .*one of .*tags"),
        ("my_slam:\n  ros__parameters: {use_id: false}", "line 2: .*'use_ids'"),
        (f"{AMCL}/**:\n  ros__parameters: {{sensr.range_std: 1}}", "line 4: .*'sensor.range_std'"),
        ("- 1", "not a parameter file"),
    ],
)
def test_field_case_20_mistakes_are_refused_by_name_and_line(content, words, tmp_path):
    with pytest.raises(SlamError, match=f"params.yaml.*{words}"):
        read(tmp_path, content)


@pytest.mark.parametrize("more", ["", "map_server:\n  ros__parameters: {use_sim_time: true}"])
def test_a_file_for_other_nodes_is_told_apart(more, tmp_path):
    with pytest.raises(ForOtherNodesError, match="for other nodes: /amcl"):
        read(tmp_path, AMCL + more)


def test_what_other_nodes_share_is_left_to_them(tmp_path):
    shared = "/**:\n  ros__parameters: {enable_stamped_cmd_vel: true, use_ids: false}"
    assert read(tmp_path, AMCL + shared) == {"use_ids": False}


def test_each_robot_takes_its_own_blocks(tmp_path):
    blocks = {
        "/**": {"history": 9, "map_rate": 9},
        "/a/**": {"history": 1},
        "/a/ekf_slam": {"use_ids": False},
        "/b/ekf_slam": {"map_rate": 2},
    }
    path = tmp_path / "fleet.yaml"
    keyed = {key: {"ros__parameters": block} for key, block in blocks.items()}
    path.write_text(yaml.safe_dump(keyed, sort_keys=False))
    assert read_parameters(path, "/a/ekf_slam") == {"history": 1, "map_rate": 9, "use_ids": False}
    assert read_parameters(path, "/b/ekf_slam") == {"history": 9, "map_rate": 2}
    with pytest.raises(SlamError, match="/a/ekf_slam, /b/ekf_slam"):
        read_parameters(path, "/c/ekf_slam")


def test_a_dump_stands_without_the_files_that_it_came_from(tmp_path):
    dump = "params_file: /gone.yaml\npreset: /gone_too.yaml\nworld: ''\nuse_ids: false"
    assert read(tmp_path, dump) == {"use_ids": False}


def test_a_file_overrides_the_preset_that_it_names(tmp_path):
    expected = {**read_parameters(shipped("preset")["tags"]), "sensor.range_std": 0.7}
    assert read(tmp_path, "sensor.range_std: 0.7\npreset: tags") == expected


def test_written_parameters_read_back_with_their_types(tmp_path):
    changes = {"sensor.range_std": 1e-5, "sensor.mount": [1, 0, 0], "map_frame": "2024"}
    changes |= {"landmarks.ignore": ["007", "door"]}
    changes |= {"gnss.datum": [48, 11], "gnss.antenna": [1, 0]}
    parameters, path = Parameters.of(changes), tmp_path / "params.yaml"
    write_parameters(path, parameters.values(), "Two\nlines")
    assert Parameters.of(read_parameters(path)) == parameters
    assert yaml.safe_load(path.read_text())["/**"]["ros__parameters"] == parameters.values()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (f"/**:\n  {BLOCK}", True),
        ("use_sim_time: true", True),
        ("", False),
        (f"ekf_slam:\n  ros__parameters: {{use_ids: false}}\namcl:\n  {BLOCK}", False),
        (f"ekf_slam:\n  ros__parameters: {{use_sim_time: false}}\n/**:\n  {BLOCK}", False),
    ],
)
def test_only_the_nodes_own_use_sim_time_counts(content, expected, tmp_path):
    read(tmp_path, content)
    assert asks_for_sim_time(tmp_path / "params.yaml") is expected
