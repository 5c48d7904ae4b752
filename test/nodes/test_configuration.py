"""Parameters: where they come from, and how a bad one stops the node."""

from pathlib import Path

import pytest
import rclpy
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters

from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.shipped import shipped
from ekf_slam_ros.nodes.configuration import slam_parameters

EXAMPLE = Path(__file__).parents[2] / "config" / "robot.yaml"


def read(rig, node, *names):
    return rig.call(f"{node}/get_parameters", GetParameters, names=names).values


def test_field_case_20_a_whole_number_and_a_file_in_a_namespace(rig):
    file = rig.folder / "robot.yaml"
    rows = ["/**:", " ros__parameters:", "  history: 1e1", "  sensor:", "   max_range: 10"]
    file.write_text("\n".join([*rows, "   mount: []"]))
    rig.slam({}, "--params-file", file, "-r", "__ns:=/robot1")

    values = read(rig, "/robot1/ekf_slam", "sensor.max_range", "history")
    assert [value.double_value for value in values] == [10.0, 10.0]
    rig.diagnosed("odometry", "/robot1/odom")

    service = "/robot1/ekf_slam/describe_parameters"
    (described,) = rig.call(service, DescribeParameters, names=["history"]).descriptors
    assert described.additional_constraints == "0.1 to 60 s"
    five = ParameterValue(type=ParameterType.PARAMETER_DOUBLE, double_value=5.0)
    change = [Parameter(name="history", value=five)]
    (result,) = rig.call(
        "/robot1/ekf_slam/set_parameters", SetParameters, parameters=change
    ).results
    assert not result.successful


def test_each_source_overrides_those_before_it(rig):
    preset, file = rig.folder / "preset.yaml", rig.folder / "2024"
    preset.write_text("sensor: {range_std: 0.7, bearing_std: 0.7, max_range: 0.7}")
    # ROS itself would refuse the mixed list, and skip this key in a namespace.
    rows = ["ekf_slam:", " ros__parameters:", "  use_sim_time: true", "  sensor.mount: [0.1, 0, 0]"]
    rows += ["  sensor.bearing_std: 0.8", "  sensor.max_range: 0.8"]
    file.write_text("\r\n".join(rows), encoding="utf-16")
    given = {"world": "beacons", "preset": str(preset), "params_file": str(file)}
    rig.slam({**given, "sensor.max_range": 0.9}, "-r", "__ns:=/robot1")

    names = ("motion.wheelbase", "sensor.range_std", "sensor.bearing_std", "sensor.max_range")
    *numbers, mount, sim_time = read(
        rig, "/robot1/ekf_slam", *names, "sensor.mount", "use_sim_time"
    )
    assert [value.double_value for value in numbers] == [2.0, 0.7, 0.8, 0.9]
    assert list(mount.double_array_value) == [0.1, 0.0, 0.0]
    assert sim_time.bool_value


@pytest.mark.parametrize(
    ("executable", "parameters", "words"),
    [
        ("slam_node", {"sensor.range_std": -0.1}, "sensor.range_std is -0.1"),
        ("slam_node", {"sensor.rang_std": 0.1}, "Did you mean 'sensor.range_std'"),
        ("slam_node", {"filter": "fastslam", "mode": "mapping"}, "use filter: ekf"),
        ("slam_node", {"preset": "none_such"}, "There is no preset 'none_such'"),
        ("slam_node", {"odom_topic": "not a topic"}, "'not a topic' is no topic name"),
        ("simulator_node", {"world": "none_such"}, "room"),
    ],
)
def test_field_case_20_a_bad_parameter_stops_the_node_with_one_line(
    rig, executable, parameters, words
):
    node = rig.start(executable, parameters)
    assert node.wait() == 2
    (line,) = node.log.splitlines()
    assert words in line


def test_a_missing_or_unreadable_ros_parameter_file_stops_the_node(rig):
    file = rig.folder / "robot.yaml"
    missing = rig.slam({}, "--params-file", file)
    assert missing.wait() == 2
    assert f"There is no parameter file {file}" in missing.log

    file.write_text("/**:\n  ros__parameters:\n    sensor.mount: [0.1, 0, 0]\n")
    mixed = rig.slam({}, "--params-file", file)
    assert mixed.wait() == 2
    assert "params_file:=FILE" in mixed.log


@pytest.mark.parametrize("file", [EXAMPLE, *shipped("preset").values()], ids=lambda file: file.stem)
def test_ros_reads_each_shipped_file_as_the_command_does(rig, file):
    node = rclpy.create_node(
        "ekf_slam",
        context=rig.node.context,
        namespace="robot1",
        cli_args=["--ros-args", "--params-file", str(file)],
    )
    try:
        assert slam_parameters(node) == Parameters.of(read_parameters(file))
    finally:
        node.destroy_node()
