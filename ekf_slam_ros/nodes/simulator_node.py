"""``simulator_node``: a simulated robot and its truth, as ROS topics."""

from __future__ import annotations

import array
import math
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, LaserScan, NavSatFix, PointCloud2
from std_msgs.msg import ColorRGBA, Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from ekf_slam_ros.core import settings
from ekf_slam_ros.core.events import Fix, Scan, Steering
from ekf_slam_ros.core.geometry import Pose, arc_lengths, between
from ekf_slam_ros.messages.clouds import pack_cloud
from ekf_slam_ros.messages.fixes import HAS_FIX, covariance_of
from ekf_slam_ros.nodes import configuration, conversions, display, topics
from ekf_slam_ros.nodes.inbox import Inbox
from ekf_slam_ros.nodes.options import SimulatorOptions
from ekf_slam_ros.sim.lidar import Sweep
from ekf_slam_ros.sim.simulation import Simulation, Tick

MAP, ODOM, BASE, SENSOR, ANTENNA = "map", "odom", "base_link", "sensor", "antenna"
TWISTS = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
SETTLING = 1.0  # s; a subscriber can learn of a match later than its publisher does
PATH_LENGTH = 2000
DEPTH = 100


class SimulatorNode(Node):
    """Steps a `Simulation` on the steady clock, and publishes ``/clock``."""

    def __init__(self) -> None:
        super().__init__("simulator")
        given = configuration.overrides(self, settings.table(SimulatorOptions))
        options = settings.apply(SimulatorOptions(), given)
        configuration.declare(self, options)
        self._world = configuration.read_world(options.world)
        self._simulation = Simulation(self._world, options.seed)
        self._last: Tick | None = None
        self._arrived = False

        motion, sensing = configuration.simulator_topics(self._world)
        self._odom = self._motion = self.create_publisher(Odometry, "odom", DEPTH)
        if motion != "odom":
            self._motion = self.create_publisher(JointState, motion, DEPTH)
        kind = LaserScan if self._world.sensor.model == "lidar" else PointCloud2
        self._sensing = self.create_publisher(kind, sensing, DEPTH)
        if self._world.gnss.rate:
            self._fixes = self.create_publisher(NavSatFix, configuration.FIX_TOPIC, DEPTH)
        self._tf = self.create_publisher(TFMessage, "/tf", topics.TF_DEPTH)
        self._sim_clock = self.create_publisher(Clock, "/clock", 10)
        self._true_pose = self.create_publisher(PoseStamped, "truth/pose", DEPTH)
        self._true_path = display.Trail(self, "truth/path", MAP, PATH_LENGTH)
        self._commands = topics.Input(Inbox(self), "cmd_vel", TWISTS[0], TWISTS, self._on_command)
        self._publish_what_is_fixed()

        self._start_at = time.monotonic() + options.wait
        topics.steady_timer(self, self._simulation.dt / options.speed, self._step)
        topics.steady_timer(self, 0.5, self._housekeep)

    def finish(self) -> None:
        """Nothing is left to do when the simulator stops."""

    def _publish_what_is_fixed(self) -> None:
        mount = conversions.transform(0.0, BASE, SENSOR, Pose(*self._world.sensor.mount))
        if self._world.gnss.rate:
            antenna = Pose(*self._world.gnss.antenna)
            mount.transforms += conversions.transform(0.0, BASE, ANTENNA, antenna).transforms
        self.create_publisher(TFMessage, "/tf_static", topics.LATCHED).publish(mount)

        header, green = Header(frame_id=MAP), ColorRGBA(r=0.2, g=0.8, b=0.3, a=0.6)
        rows = list(self._simulation.landmarks.values())
        size = 1.7 * display.dot_size(np.array([complex(*row) for row in rows]))
        landmarks = display.dots(header, "landmarks", size, green)
        landmarks.points = conversions.points(rows)
        walls = Marker(header=header, ns="walls", type=Marker.LINE_LIST, color=green)
        walls.scale.x = 0.03
        walls.points = conversions.points(np.reshape(self._world.walls, (-1, 2)).tolist())
        scene = MarkerArray(markers=[marker for marker in (landmarks, walls) if marker.points])
        self.create_publisher(MarkerArray, "truth/landmarks", topics.LATCHED).publish(scene)

    def _housekeep(self) -> None:
        self._commands.follow_graph()
        if self._commands.problem:
            self.get_logger().error(self._commands.problem, throttle_duration_sec=10.0)
        self._true_path.publish()
        if self._motion.get_subscription_count() and self._sensing.get_subscription_count():
            self._start_at = min(self._start_at, time.monotonic() + SETTLING)
        if self._simulation.finished and not self._arrived:
            self._arrived = True
            self.get_logger().info("The route is done. The robot stands, or follows cmd_vel.")

    def _on_command(self, topic: str, type_name: str, message: Any) -> None:
        twist = getattr(message, "twist", message)
        self._simulation.command(twist.linear.x, twist.angular.z)

    def _step(self) -> None:
        if time.monotonic() < self._start_at:
            return
        tick = self._simulation.step()
        self._sim_clock.publish(Clock(clock=conversions.stamp(tick.t)))
        self._tf.publish(conversions.transform(tick.t, ODOM, BASE, tick.odometry))
        self._odom.publish(self._odometry(tick))
        if isinstance(tick.motion, Steering):
            self._motion.publish(self._joints(tick.motion))
        for scan in tick.scans:
            self._sensing.publish(_laser(scan) if isinstance(scan, Sweep) else _cloud(scan))
        for fix in tick.fixes:
            self._fixes.publish(_fix(fix))
        self._true_pose.publish(conversions.stamped_pose(tick.t, MAP, tick.truth))
        self._true_path.add(tick.t, tick.truth)
        self._last = tick

    def _odometry(self, tick: Tick) -> Odometry:
        message = Odometry(header=conversions.header(tick.t, ODOM), child_frame_id=BASE)
        conversions.place(message.pose.pose, *tick.odometry)
        move = arc_lengths(between((self._last or tick).odometry, tick.odometry))
        twist = message.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = (
            float(length / self._simulation.dt) for length in move
        )
        return message

    def _joints(self, controls: Steering) -> JointState:
        guided = self._world.guided
        return JointState(
            header=conversions.header(controls.t, BASE),
            name=[guided.wheel_joint, guided.steering_joint],
            position=[0.0, float(controls.steering)],
            velocity=[float(controls.speed), 0.0],
        )


def _cloud(scan: Scan) -> PointCloud2:
    """Return detections with every field: x, y and z for viewers, and the others for the filter."""
    unknown = [None] * scan.size
    full = scan._replace(ids=scan.ids or unknown, signatures=scan.signatures or unknown)
    return conversions.cloud(scan.t, SENSOR, pack_cloud(full))


def _fix(fix: Fix) -> NavSatFix:
    message = NavSatFix(header=conversions.header(fix.t, ANTENNA), altitude=math.nan)
    message.status.status, message.latitude, message.longitude = HAS_FIX, *fix[1:3]
    message.position_covariance, message.position_covariance_type = covariance_of(fix)
    return message


def _laser(sweep: Sweep) -> LaserScan:
    return LaserScan(
        header=conversions.header(sweep.t, SENSOR),
        angle_min=float(sweep.angle_min),
        angle_max=float(sweep.angles()[-1]),
        angle_increment=float(sweep.angle_increment),
        time_increment=float(sweep.time_increment),
        scan_time=float(sweep.time_increment * np.pi * 2 / sweep.angle_increment),
        range_min=float(sweep.range_min),
        range_max=float(sweep.range_max),
        ranges=array.array("f", sweep.ranges),
    )
