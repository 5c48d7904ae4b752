"""A noise-free robot for the node tests, which sends its messages one step at a time."""

import cmath
import math

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from nodes.rig import LATCHED, RELIABLE, points_of
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Pose, arc, compose, inverse, transform
from ekf_slam_ros.messages.clouds import pack_cloud
from ekf_slam_ros.messages.headers import seconds
from ekf_slam_ros.nodes import conversions

LANDMARKS = {0: 3 + 1j, 1: 2 - 2j, 7: -1 + 3j}
MOUNT = Pose(0.2, 0.1, 0.3)
TOLERANCE = 0.1  # s; transform_tolerance


def planar(stamped):
    """Return a ``TransformStamped`` as a pose."""
    shift, rotation = stamped.transform.translation, stamped.transform.rotation
    return Pose(shift.x, shift.y, 2 * math.atan2(rotation.z, rotation.w))


class Robot:
    def __init__(self, rig):
        self.rig = rig
        self.t, self.pose = 100.0, Pose()
        self.odom_from_world = Pose()
        self.landmarks = dict(LANDMARKS)
        self.frame = "sensor"
        self.poses = rig.listen("pose", PoseWithCovarianceStamped)
        self.corrections = []
        rig.node.create_subscription(TFMessage, "/tf", self._on_tf, RELIABLE)
        self._maps = rig.listen("landmark_map", PointCloud2, LATCHED)
        self._static = rig.node.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._static.publish(conversions.transform(0, "base_link", "sensor", MOUNT))
        self.odom = self.detections = None

    def _on_tf(self, message):
        self.corrections += [t for t in message.transforms if t.header.frame_id == "map"]

    def attach(self, parameters=None, *ros_arguments, qos=RELIABLE):
        """Start the node, and return it once it hears the odometry and the detector."""
        self.advertise(qos)
        process = self.rig.slam(parameters, *ros_arguments)
        self.greet()
        return process

    def advertise(self, qos=RELIABLE):
        for publisher in filter(None, (self.odom, self.detections)):
            self.rig.node.destroy_publisher(publisher)
        self.odom = self.rig.node.create_publisher(Odometry, "odom", qos)
        self.detections = self.rig.node.create_publisher(PointCloud2, "detections", qos)

    def greet(self):
        """Stand still until the node answers. A match on this side does not prove one on that."""
        self.rig.forget_diagnostics()

        def heard():
            subjects = ("odometry", "detections /detections")
            return all(float(self.rig.values(s).get("rate (Hz)", 0)) for s in subjects)

        def stand():
            self.t += 0.01
            self.send_odometry()
            self.detections.publish(self.cloud(self.t, self.pose, {}))

        self.rig.until(heard, stand)

    def odometry(self, t=None):
        header = conversions.header(self.t if t is None else t, "odom")
        message = Odometry(header=header, child_frame_id="base_link")
        conversions.place(message.pose.pose, *compose(self.odom_from_world, self.pose))
        return message

    def send_odometry(self, t=None):
        self.odom.publish(self.odometry(t))

    def cloud(self, t, pose, landmarks=None):
        landmarks = self.landmarks if landmarks is None else landmarks
        seen = transform(inverse(compose(pose, MOUNT)), np.array(list(landmarks.values()), complex))
        scan = Scan(t, np.abs(seen), np.angle(seen), list(landmarks))
        return conversions.cloud(t, self.frame, pack_cloud(scan))

    def see(self):
        self.detections.publish(self.cloud(self.t, self.pose))

    def move(self, v=0.5, omega=0.2, dt=0.1):
        self.t += dt
        self.pose = compose(self.pose, arc(v * dt, 0.0, omega * dt))

    def step(self, v=0.5, omega=0.2, dt=0.1):
        """Move, and wait for the transform that answers the odometry."""
        self.move(v, omega, dt)
        self.send_odometry()
        self.rig.until(self.answered)

    def answered(self):
        stamps = [seconds(correction.header.stamp) for correction in self.corrections[-1:]]
        return stamps and abs(stamps[0] - TOLERANCE - self.t) < 1e-6

    def drive(self, steps=10, v=0.5, omega=0.2):
        for _ in range(steps):
            self.step(v, omega)
            self.see()
        self.step(0, 0)

    def published_pose(self):
        """Wait for the pose at the newest odometry, and return it with its covariance."""
        self.rig.until(
            lambda: self.poses and abs(seconds(self.poses[-1].header.stamp) - self.t) < 1e-6
        )
        return conversions.read_pose(self.poses[-1])

    def published_map(self, count=None):
        """Wait for a map of so many landmarks, made since the newest odometry."""
        count = len(self.landmarks) if count is None else count
        self._maps.clear()
        self.rig.until(lambda: self._maps and self._maps[-1].width == count, self._refresh)
        rows = points_of(self._maps[-1])
        ids = [name.decode() if isinstance(name, bytes) else name for name in rows["id"].tolist()]
        return dict(zip(ids, rows["x"] + 1j * rows["y"], strict=True))

    def _refresh(self):
        self.detections.publish(self.cloud(self.t, self.pose, {}))

    def maps_truly(self, tolerance=1e-3):
        found = self.published_map()
        return found.keys() == self.landmarks.keys() and all(
            cmath.isclose(found[name], point, abs_tol=tolerance)
            for name, point in self.landmarks.items()
        )
