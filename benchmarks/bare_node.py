"""The peer for live.py: an rclpy node that only receives what ``slam_node`` does."""

import contextlib

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("bare")
    qos = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)
    for kind, topic in ((Odometry, "odom"), (TFMessage, "robot_tf"), (PointCloud2, "detections")):
        node.create_subscription(kind, topic, lambda _: None, qos)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
