"""The launch files under the real ``ros2 launch``, where the package is built and sourced."""

import shutil
import subprocess

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import GetParameters

from ekf_slam_ros.cli.main import main
from ekf_slam_ros.files.maps import read_map

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS installation")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not on the PATH")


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
    (seed,) = rig.call("/robot1/simulator/get_parameters", GetParameters, names=["seed"]).values
    assert seed.integer_value == 4
    assert launched.press_ctrl_c() == 0
    assert launched.log.count("process has finished cleanly") == 2
    assert len(read_map(rig.saves / "autosave" / "map.yaml")) > 2


def test_robot_takes_topics_and_a_preset(rig):
    launch(rig, "robot", odom="/wheels/odom", detections="/front/tags, rear", preset="tags")
    rig.diagnosed("odometry", "/wheels/odom")
    assert rig.status("detections /front/tags")
    assert rig.status("detections /rear")
    (preset,) = rig.call("ekf_slam/get_parameters", GetParameters, names=["preset"]).values
    assert preset.string_value == "tags"


def test_replay_plays_a_bag_to_its_end_and_saves(rig):
    pytest.importorskip("rosbags", reason="the bag is written with rosbags")
    if subprocess.run(["ros2", "bag", "play", "--help"], capture_output=True).returncode:
        pytest.skip("ros2 bag is not installed")
    log, bag = rig.folder / "log", rig.folder / "2024"
    assert main(["simulate", "-w", "route.laps:=0.3", "--out", str(log)]) == 0
    assert main(["convert", str(log), "--out", str(bag)]) == 0

    launched = launch(rig, "replay", bag=bag, rate=3, delay=10)
    assert launched.wait() == 0
    assert len(read_map(rig.folder / ".ros" / "ekf_slam" / "autosave" / "map.yaml")) > 5


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("sim", {"params_file": "none_such.yaml"}, "none_such.yaml"),
        ("robot", {"use_sim_time": "maybe"}, "give true or false"),
        ("replay", {"bag": "2024"}, "There is no bag"),
    ],
)
def test_a_bad_argument_ends_the_launch(rig, name, arguments, words):
    launched = launch(rig, name, **arguments)
    launched.wait()
    assert words in launched.log
