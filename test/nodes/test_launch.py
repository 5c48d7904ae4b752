"""The launch files under the real ``ros2 launch``, where the package is built and sourced."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import GetParameters
from tf2_msgs.msg import TFMessage

from ekf_slam_ros.cli.main import main
from ekf_slam_ros.files.maps import read_map
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.shipped import shipped

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS installation")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not on the PATH")

NAV2_PARAMETERS = """
amcl:
  ros__parameters: {alpha1: 0.2, transform_tolerance: 1.0, base_frame_id: base_footprint}
global_costmap:
  global_costmap:
    ros__parameters: {global_frame: map, plugins: [static_layer]}
"""
# As Nav2's does, it pushes its namespace and hands its arguments down.
BRING_UP = """
launch:
  - arg: {name: namespace}
  - arg: {name: params_file}
  - group:
      - push-ros-namespace: {namespace: $(var namespace)}
      - include: {file: $(find-pkg-share ekf_slam_ros)/launch/robot.launch.py}
      - arg: {name: rviz, default: its own}
      - log: {message: "The next file's rviz is $(var rviz)."}
"""


def parameters(rig, node, *names):
    return rig.call(f"{node}/get_parameters", GetParameters, names=names).values


def warnings(launched):
    return [line for line in launched.log.splitlines() if "[WARN" in line or "[ERROR" in line]


def converted_bag(rig, *options):
    pytest.importorskip("rosbags", reason="the bag is written with rosbags")
    if subprocess.run(["ros2", "bag", "play", "--help"], capture_output=True).returncode:
        pytest.skip("ros2 bag is not installed")
    log, bag = rig.folder / "log", rig.folder / "2024"
    assert main(["simulate", "-w", "route.laps:=0.3", *options, "--out", str(log)]) == 0
    assert main(["convert", str(log), "--out", str(bag)]) == 0
    return bag


def launch(rig, name, **arguments):
    words = [f"{key}:={value}" for key, value in {"rviz": "false", **arguments}.items()]
    return rig.run(["ros2", "launch", "ekf_slam_ros", f"{name}.launch.py", *words])


def test_field_case_20_sim_in_a_namespace_with_a_parameter_file(rig):
    file = rig.folder / "2024"
    file.write_text(
        f"/**:\n  ros__parameters:\n    map_frame: site\n    save.directory: {rig.saves}"
    )
    poses = rig.listen("/robot1/pose", PoseWithCovarianceStamped)
    launched = launch(rig, "sim", world="cones", seed=4, namespace="robot1", params_file=file)
    rig.until(lambda: poses and int(rig.values("filter").get("landmarks", 0)) > 2)

    assert poses[-1].header.frame_id == "site"
    (seed,) = parameters(rig, "/robot1/simulator", "seed")
    assert seed.integer_value == 4
    assert launched.press_ctrl_c() == 0
    assert launched.log.count("process has finished cleanly") == 2
    assert len(read_map(rig.saves / "autosave" / "map.yaml")) > 2


def test_robot_takes_topics_and_a_preset(rig):
    launch(rig, "robot", odom="/wheels/odom", detections="/front/tags, rear", preset="tags")
    rig.diagnosed("odometry", "/wheels/odom")
    assert rig.status("detections /front/tags")
    assert rig.status("detections /rear")
    (preset,) = parameters(rig, "ekf_slam", "preset")
    assert preset.string_value == "tags"


def test_replay_plays_a_bag_to_its_end_and_saves(rig):
    launched = launch(rig, "replay", bag=converted_bag(rig), rate=3, delay=10)
    assert launched.wait() == 0
    assert len(read_map(rig.folder / ".ros" / "ekf_slam" / "autosave" / "map.yaml")) > 5


def test_replay_lays_a_preset_over_the_bags_own_parameters(rig):
    bag = converted_bag(rig, "--world", "beacons")
    launch(rig, "replay", bag=bag, preset="tags", delay=60)
    model, noise = parameters(rig, "ekf_slam", "motion.model", "sensor.range_std")
    assert model.string_value == "guided"
    assert noise.double_value == read_parameters(shipped("preset")["tags"])["sensor.range_std"]


def test_without_rviz_it_says_so_and_runs_without_a_warning(rig):
    prefixes = rig.environment["AMENT_PREFIX_PATH"].split(os.pathsep)
    if any(Path(prefix, "share", "rviz2").exists() for prefix in prefixes):
        pytest.skip("rviz2 is installed")
    launched = launch(rig, "sim", rviz="true")
    rig.until(lambda: int(rig.values("filter").get("landmarks", 0)) > 2)
    assert "Running without RViz" in launched.log
    assert warnings(launched) == []
    assert launched.press_ctrl_c() == 0


@pytest.mark.parametrize("own_file", [False, True])
def test_included_from_a_bring_up_like_nav2s(rig, own_file):
    bring_up, nav2, own = (
        rig.folder / name for name in ("up.launch.yaml", "nav2.yaml", "own.yaml")
    )
    bring_up.write_text(BRING_UP)
    nav2.write_text(NAV2_PARAMETERS)
    own.write_text("transform_tolerance: 0.5")
    words = ["namespace:=robot1", f"params_file:={nav2}", *[f"slam_params_file:={own}"] * own_file]
    launched = rig.run(["ros2", "launch", str(bring_up), *words])

    (tolerance,) = parameters(rig, "/robot1/ekf_slam", "transform_tolerance")
    assert tolerance.double_value == (0.5 if own_file else 0.1)
    assert ("Passing over" in launched.log) != own_file
    assert "The next file's rviz is its own." in launched.log


def test_the_nodes_own_dump_starts_it_again_alike(rig):
    def try_dump():
        """The command gives up if it has not discovered the node in time."""
        dumped = rig.run(["ros2", "param", "dump", "--no-daemon", "--spin-time", "3", "/ekf_slam"])
        return dumped.wait() == 0 and dumped

    def dump():
        rig.until(lambda: rig.status("odometry"))
        dumped = rig.until(try_dump)
        values = yaml.safe_load(dumped.log)["/ekf_slam"]["ros__parameters"]
        return dumped.log, {**values, "preset": "", "params_file": ""}

    first = launch(rig, "robot", preset="tags", detections="front,rear")
    text, values = dump()
    first.press_ctrl_c()
    file = rig.folder / "dump.yaml"
    file.write_text(text)
    rig.forget_diagnostics()
    launch(rig, "robot", slam_params_file=file)
    assert dump()[1] == values
    assert values["detection_topics"] == ["front", "rear"]


def test_two_simulated_robots_run_side_by_side(rig):
    worlds = {"a": "room", "b": "beacons"}
    shared = rig.listen("/tf", TFMessage)
    own = {name: rig.listen(f"/{name}/tf", TFMessage) for name in worlds}
    launches = [
        launch(rig, "sim", world=world, namespace=name, namespace_tf="true")
        for name, world in worlds.items()
    ]

    def corrections(messages):
        return sum(message.transforms[0].header.frame_id == "map" for message in messages)

    rig.until(lambda: all(corrections(messages) > 60 for messages in own.values()))
    assert not shared
    assert not rig.node.count_publishers("/clock") + rig.node.count_publishers("/tf_static")
    assert [warnings(launched) for launched in launches] == [[], []]
    assert [launched.press_ctrl_c() for launched in launches] == [0, 0]
    saves = rig.folder / ".ros" / "ekf_slam" / "simulated"
    assert all(read_map(saves / name / "autosave" / "map.yaml") for name in worlds)


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("sim", {"params_file": "none_such.yaml"}, "none_such.yaml"),
        ("robot", {"mode": "flying"}, "mode is 'flying'"),
        ("robot", {"use_sim_time": "maybe"}, "give true or false"),
        ("replay", {"bag": "2024"}, "There is no bag"),
    ],
)
def test_a_bad_argument_ends_the_launch(rig, name, arguments, words):
    launched = launch(rig, name, **arguments)
    assert launched.wait() == 1
    assert words in launched.log
    with pytest.raises(ProcessLookupError):  # No node outlives it.
        os.killpg(launched.popen.pid, 0)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_nodes_save_and_end_when_only_the_launch_is_killed(rig, number):
    def all_ended():
        try:
            os.killpg(launched.popen.pid, 0)
        except ProcessLookupError:
            return True
        return False

    launched = launch(rig, "sim")
    rig.until(lambda: int(rig.values("filter").get("landmarks", 0)) > 2)
    launched.stop(number)
    try:
        rig.until(all_ended)
    finally:
        if not all_ended():
            os.killpg(launched.popen.pid, signal.SIGKILL)
    assert read_map(rig.folder / ".ros" / "ekf_slam" / "simulated" / "autosave" / "map.yaml")
