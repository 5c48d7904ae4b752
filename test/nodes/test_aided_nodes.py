"""Ranges alone, bearings alone and fixes, from the simulator's node to the SLAM node."""

import json
import math

import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nodes.rig import LATCHED
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker

from ekf_slam_ros.nodes.monitor import FIRST_DRIVE


def start(rig, world):
    rig.slam({"world": world, "use_sim_time": True})
    rig.start("simulator_node", {"world": world, "speed": 4, "wait": 60})


def logged(node, level, words):
    return any(f"[{level}]" in line and words in line for line in node.log.splitlines())


@pytest.mark.parametrize("world", ["uwb", "bearings"])
def test_landmarks_are_placed_and_drawn(rig, world):
    maps, rays = rig.listen("landmark_map", PointCloud2, LATCHED), rig.listen("sightings", Marker)
    start(rig, world)
    rig.until(lambda: maps and maps[-1].width >= 2 and any(ray.points for ray in rays))
    assert "bad_message" not in rig.values("drops")


def test_fixes_put_the_pose_and_the_saved_map_on_the_earth(rig):
    poses, truth = (
        rig.listen("pose", PoseWithCovarianceStamped),
        rig.listen("truth/pose", PoseStamped),
    )
    dots = rig.listen("fixes", Marker)
    start(rig, "park")
    rig.until(lambda: dots and len(dots[-1].points) > 3 and poses and truth)
    pose = poses[-1]
    rig.until(lambda: any(true.header.stamp == pose.header.stamp for true in truth))
    true = next(true.pose for true in truth if true.header.stamp == pose.header.stamp)
    found = pose.pose.pose
    assert (found.position.x, found.position.y) == pytest.approx(
        (true.position.x, true.position.y), abs=3
    )
    assert found.orientation.z == pytest.approx(true.orientation.z, abs=0.15)
    assert rig.call("ekf_slam/save_map").success
    assert "datum: [48.0, 11.0]" in (rig.saves / "map.yaml").read_text()
    assert json.loads((rig.saves / "landmarks.geojson").read_text())["features"]


@pytest.mark.parametrize("world", ["uwb", "bearings", "park"])
def test_a_healthy_start_logs_no_warning_while_it_drives_far_enough(rig, world):
    node = rig.slam({"world": world, "use_sim_time": True})
    rig.start(
        "simulator_node", {"world": world, "speed": 0.7, "wait": 60}
    )  # So it outlasts START_UP.
    rig.until(lambda: rig.values("health").get("state") == "good")
    assert "[WARN" not in node.log


def test_a_beacon_that_is_never_placed_draws_a_warning_in_the_end(rig, robot):
    node = robot.attach({"sensor.use": "range"})
    robot.landmarks = {0: 3 + 4j}
    robot.drive(20, omega=0)
    rig.until(lambda: logged(node, "INFO", "cannot be placed"))
    assert not logged(node, "WARN", "cannot be placed")
    for _ in range(math.ceil(FIRST_DRIVE)):
        robot.step(v=2, omega=0, dt=0.5)
    rig.until(lambda: logged(node, "WARN", "cannot be placed"))
