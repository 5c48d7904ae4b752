"""Ranges alone, bearings alone and fixes, from the simulator's node to the SLAM node."""

import json

import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nodes.rig import LATCHED
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker


def start(rig, world):
    rig.slam({"world": world, "use_sim_time": True})
    rig.start("simulator_node", {"world": world, "speed": 4, "wait": 60})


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
