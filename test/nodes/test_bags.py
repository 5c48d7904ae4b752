"""A bag played through the live node under /clock gives the map of the offline replay."""

import importlib

import pytest
from nodes.rig import LATCHED, RELIABLE
from rosgraph_msgs.msg import Clock
from shared_data import shared
from tf2_msgs.msg import TFMessage

from ekf_slam_ros.cli.main import main
from ekf_slam_ros.files.maps import read_map
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.messages.headers import seconds
from ekf_slam_ros.nodes import conversions

rosbag2 = pytest.importorskip("rosbags.rosbag2")
LEAD = 0.5  # s of the bag by which the player may run ahead of the node


def play(rig, bag, detections):
    """Publish a bag's messages unchanged and in order, as fast as the node takes them."""
    clock = rig.node.create_publisher(Clock, "/clock", 10)
    tf = rig.listen("/tf", TFMessage)
    with rosbag2.Reader(bag) as reader:
        publishers = {}
        for connection in reader.connections:
            package, _, name = connection.msgtype.split("/")
            kind = getattr(importlib.import_module(f"{package}.msg"), name)
            qos = LATCHED if connection.topic == "/tf_static" else RELIABLE
            publishers[connection.topic] = rig.node.create_publisher(kind, connection.topic, qos)
        rig.diagnosed("odometry", "on /odom.")
        rig.diagnosed(f"detections {detections}", f"on {detections}.")
        rig.until(publishers[detections].get_subscription_count)
        rig.forget_diagnostics()
        rig.until(lambda: rig.status("odometry"))

        answered, count = reader.start_time / 1e9, 0

        def caught_up(t):
            nonlocal answered
            ours = [m.transforms[0] for m in tf if m.transforms[0].header.frame_id == "map"]
            answered = max([answered, *(seconds(link.header.stamp) for link in ours)])
            tf.clear()
            return answered > t - LEAD

        for connection, nanoseconds, data in reader.messages():
            publishers[connection.topic].publish(bytes(data))
            count += connection.topic == detections
            if connection.topic == "/odom":
                clock.publish(Clock(clock=conversions.stamp(nanoseconds / 1e9)))
                rig.until(lambda: caught_up(nanoseconds / 1e9))  # noqa: B023
    rig.until(lambda: rig.values(f"detections {detections}").get("messages") == str(count))


def assert_live_equals_offline(rig, bag, detections):
    """Return the number of landmarks."""
    parameters = rig.folder / "offline" / "params.yaml"
    given = read_parameters(parameters)
    node = rig.slam(
        {"params_file": str(parameters), "use_sim_time": True, "map_rate": 1},
        "-r",
        f"{given['detection_topics'][0]}:={detections}",
    )
    play(rig, bag, detections)
    assert node.stop() == 0

    live = read_map(rig.saves / "autosave" / "map.yaml")
    offline = read_map(rig.folder / "offline" / "map.yaml")
    assert [landmark.id for landmark in live] == [landmark.id for landmark in offline]
    errors = [abs(complex(a.x - b.x, a.y - b.y)) for a, b in zip(live, offline, strict=True)]
    print(f"The largest difference is {max(errors):.2g} m.")
    assert max(errors) < 0.001
    return len(live)


def command(*words):
    assert main([str(word) for word in words]) == 0


def test_a_converted_simulation(rig):
    log, bag = rig.folder / "log", rig.folder / "bag"
    command("simulate", "--world", "room", "-w", "route.laps:=0.6", "--out", log)
    command("convert", log, "--out", bag)
    command("replay", bag, "--out", rig.folder / "offline", "--no-report")
    assert assert_live_equals_offline(rig, bag, "/detections") > 10


def test_a_real_turtlebot(rig):
    pytest.importorskip("landmark_msgs.msg")
    bag = shared("turtlebot_tags/rosbag2_2024_11_20-10_02_21")
    mount = "sensor.mount:=[0, 0, 0]"
    command("replay", bag, "--out", rig.folder / "offline", "--no-report", "-p", mount)
    assert assert_live_equals_offline(rig, bag, "/camera/landmarks") == 6
