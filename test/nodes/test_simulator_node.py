"""The simulator's topics, alone and with slam_node."""

import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from nodes.rig import LATCHED, points_of
from nodes.robot import planar
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from ekf_slam_ros.core.geometry import compose
from ekf_slam_ros.messages.headers import seconds
from ekf_slam_ros.nodes.configuration import read_world
from ekf_slam_ros.sim.simulation import Simulation


def place(message):
    return complex(message.position.x, message.position.y)


def test_it_sends_the_seeded_run_and_its_truth(rig):
    odometry, clouds = rig.listen("odom", Odometry), rig.listen("detections", PointCloud2)
    truth, paths = rig.listen("truth/pose", PoseStamped), rig.listen("truth/path", Path)
    clock, scenes = rig.listen("/clock", Clock), rig.listen("truth/landmarks", MarkerArray, LATCHED)
    node = rig.start("simulator_node", {"seed": 3, "speed": 5, "wait": 60})
    rig.until(lambda: len(clouds) > 20 and truth and paths and clock and scenes)
    assert node.stop() == 0

    simulation = Simulation(read_world("room"), seed=3)
    ticks = [simulation.step() for _ in range(len(odometry) + 1000)]
    by_time = {round(tick.t, 6): tick for tick in ticks}
    scans = {round(scan.t, 6): scan for tick in ticks for scan in tick.scans}
    for message in odometry:
        expected = by_time[round(seconds(message.header.stamp), 6)].odometry
        assert place(message.pose.pose) == complex(*expected[:2])
    assert odometry[-1].twist.twist.linear.x == pytest.approx(0.6, abs=0.05)
    expected = by_time[round(seconds(truth[-1].header.stamp), 6)].truth
    assert place(truth[-1].pose) == complex(*expected[:2])
    for cloud in clouds:
        points, scan = points_of(cloud), scans[round(seconds(cloud.header.stamp), 6)]
        assert {"x", "y", "z", "signature"} < set(points.dtype.names)
        assert points["range"].tolist() == list(scan.ranges)
        assert points["id"].tolist() == list(scan.ids)
    assert len(scenes[-1].markers[0].points) == len(simulation.landmarks)


@pytest.mark.parametrize("kind", [Twist, TwistStamped])
def test_cmd_vel_takes_over(rig, kind):
    odometry = rig.listen("odom", Odometry)
    publisher, command = rig.node.create_publisher(kind, "cmd_vel", 10), kind()
    twist = getattr(command, "twist", command)
    twist.linear.x, twist.angular.z = -0.3, 0.7
    rig.start("simulator_node", {"wait": 0})

    rig.until(
        lambda: odometry and odometry[-1].twist.twist.linear.x < 0,
        lambda: publisher.publish(command),
    )
    driven = odometry[-1].twist.twist
    assert (driven.linear.x, driven.angular.z) == pytest.approx((-0.3, 0.7))


@pytest.mark.parametrize(
    ("world", "extra", "tolerance"),
    [("poles", {}, 0.2), ("beacons", {}, 2.5), ("room", {"filter": "fastslam"}, 0.4)],
)
def test_slam_node_follows_a_world(rig, world, extra, tolerance):
    """In turn: a lidar among walls, the guided vehicle's joints and radar, and FastSLAM."""
    truth, poses = (
        rig.listen("truth/pose", PoseStamped),
        rig.listen("pose", PoseWithCovarianceStamped),
    )
    tf = rig.listen("/tf", TFMessage)
    rig.slam({"world": world, "use_sim_time": True, "map_rate": 1, **extra})
    rig.until(lambda: rig.status("odometry"))
    rig.start("simulator_node", {"world": world, "speed": 5, "wait": 60})
    rig.until(lambda: poses and seconds(poses[-1].header.stamp) > 12)
    last = poses[-1]
    rig.until(lambda: seconds(truth[-1].header.stamp) > seconds(last.header.stamp) + 1)

    def at(messages, t):
        return min(messages, key=lambda message: abs(seconds(message.header.stamp) - t))

    t = seconds(last.header.stamp)
    assert abs(place(last.pose.pose) - place(at(truth, t).pose)) < tolerance
    assert int(rig.values("filter")["landmarks"]) >= 4
    links = [message.transforms[0] for message in tf]
    map_from_odom = at([link for link in links if link.header.frame_id == "map"], t + 0.1)
    odom_from_base = at([link for link in links if link.header.frame_id == "odom"], t)
    x, y, _ = compose(planar(map_from_odom), planar(odom_from_base))
    assert abs(complex(x, y) - place(at(truth, t).pose)) < tolerance
