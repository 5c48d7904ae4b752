"""Measure the live node over real DDS: latency, load, pose gaps and memory. See docs/speed.md."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from grid_log import PERIOD, Log, grid_log
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2
from tables import CHECKOUT, table, verdict
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.geometry import Pose, interpolate
from ekf_slam_ros.files.maps import write_map
from ekf_slam_ros.files.results import STATE
from ekf_slam_ros.messages.clouds import pack_cloud
from ekf_slam_ros.messages.headers import seconds
from ekf_slam_ros.nodes import conversions

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
sys.path.append(str(CHECKOUT / "test"))
from nodes.rig import LATCHED, Process, Rig

PARTS = ("small", "busy", "large", "survey", "length")
START = 1000.0  # s; the first stamp
SHORT_RUN = 1000  # steps
JOINTS = 20
LONGEST_GAP = 0.3  # s
BASE_MEMORY = 200  # MB, besides the covariance
RECORD = 3e-4  # MB of a saved state for each landmark, besides the covariance
SURVEY_STD = 0.02  # m
Rows = list[list[str]]


class Drive:
    """Sends a log to a node, and subscribes to TF and the pose; if watched, as RViz would."""

    def __init__(
        self, rig: Rig, log: Log, odometry_rate: int, watched: bool, given: Mapping[str, object]
    ) -> None:
        self.rig, self._log, self.step = rig, log, 0
        self._per_scan = round(odometry_rate * PERIOD)
        self._notes = rig.folder / "notes.json"
        timed = [sys.executable, str(Path(__file__).with_name("timed_node.py")), str(self._notes)]
        timed.append("--ros-args")
        for name, value in {"save.directory": rig.saves, **given}.items():
            timed += ["-p", f"{name}:={value}"]
        self.node = rig.run(timed)
        self._phases: list[tuple[str, float, float, float]] = []
        self._sent: dict[float, float] = {}
        self._answered = 0.0
        self.pose_times: list[float] = []
        self._odom = rig.node.create_publisher(Odometry, "odom", 100)
        self._tfs = [rig.node.create_publisher(TFMessage, "/tf", 100)]
        self._joints = TFMessage()
        self._detections = rig.node.create_publisher(PointCloud2, "detections", 100)
        subscribe = rig.node.create_subscription
        subscribe(TFMessage, "/tf", self._on_tf, 100, raw=True)
        subscribe(PoseWithCovarianceStamped, "pose", self._on_pose, 100, raw=True)
        if watched:
            for kind, topic in ((MarkerArray, "landmarks"), (PointCloud2, "landmark_map")):
                subscribe(kind, topic, lambda _: None, LATCHED, raw=True)
            for kind, topic in ((PathMessage, "path"), (Marker, "sightings")):
                subscribe(kind, topic, lambda _: None, 1, raw=True)
        rig.until(lambda: self._odom.get_subscription_count() and rig.status("odometry"))
        rig.forget_diagnostics()
        rig.until(lambda: rig.status("odometry"))  # A second more, for the last matches.

    def add_joints_and_peer(self) -> Process:
        """Send joints from now on, and start a bare node that gets the same, but no map -> odom."""
        for k in range(JOINTS):
            joint = conversions.transform(0, "base_link", f"joint_{k}_link", Pose(0.1, 0.0, k))
            self._joints.transforms += joint.transforms
        self._tfs.append(self.rig.node.create_publisher(TFMessage, "robot_tf", 100))
        peer = self.rig.run([sys.executable, str(Path(__file__).with_name("bare_node.py"))])
        self.rig.until(self._tfs[-1].get_subscription_count)
        return peer

    def hurry(self, steps: int) -> None:
        """Send each step as soon as the node has answered the last."""
        for _ in range(steps):
            t = self._send(self._per_scan)
            self.rig.until(lambda: self._answered > t)  # noqa: B023

    def in_real_time(self, steps: int) -> None:
        """Send scans at 10 Hz, and odometry with its transform in between."""
        end, part = self.step + steps, 0

        def send() -> None:
            nonlocal part
            part = part % self._per_scan + 1
            self._send(part)

        timer = self.rig.node.create_timer(PERIOD / self._per_scan, send)
        while self.step < end:
            self.rig.spin()
        self.rig.node.destroy_timer(timer)

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Note the longest time between two poses, for `stalls`."""
        del self.pose_times[:-1]
        started = time.monotonic()
        yield
        self._phases.append((name, started, time.monotonic(), np.diff(self.pose_times).max()))

    def save(self, steps: int) -> Path:
        """Ask for a save, and drive on in real time. Return the state's file."""
        answer = self.rig.request("ekf_slam/save_map")
        self.in_real_time(steps)
        self.rig.until(answer.done)
        if not answer.result().success:
            sys.exit(answer.result().message)
        return self.rig.saves / STATE

    def stalls(self, title: str) -> Rows:
        """Stop the node, and return each phase's longest pose gap and longest callback."""
        rows, callbacks = [], self._stop()["long callbacks"]
        for name, started, ended, gap in self._phases:
            cpu = max((took for at, took in callbacks if started <= at <= ended), default=0.0)
            rows.append(row(f"{title}, {name}: longest pose gap", gap, LONGEST_GAP, "s", 2))
            rows.append(row(f"{title}, {name}: CPU time of a callback", cpu, LONGEST_GAP, "s", 2))
        return rows

    def latencies(self, last: int) -> np.ndarray:
        """Stop the node, and return the seconds from sending to applying for the last scans."""
        applied = {round(t, 3): at for t, at in self._stop()["applied"]}
        return np.array([applied.get(t, np.inf) - at for t, at in self._sent.items()][-last:])

    def _stop(self) -> dict[str, list[list[float]]]:
        self.rig.forget_diagnostics()
        self.rig.until(lambda: self.rig.status("filter"))
        self.node.stop()
        return json.loads(self._notes.read_text())

    def _send(self, part: int) -> float:
        """Send the odometry of a part of this step; with the last part, the scan."""
        before, after = (self._log.odometry[max(self.step - k, 0)] for k in (1, 0))
        share = part / self._per_scan
        t = START + before.t + share * (after.t - before.t)
        pose = interpolate(Pose(*before[1:]), Pose(*after[1:]), share)
        message = Odometry(header=conversions.header(t, "odom"), child_frame_id="base_link")
        conversions.place(message.pose.pose, *pose)
        self._odom.publish(message)
        for joint in self._joints.transforms:
            joint.header.stamp = message.header.stamp
        for transforms in (conversions.transform(t, "odom", "base_link", pose), self._joints):
            for publisher in self._tfs if transforms.transforms else ():
                publisher.publish(transforms)
        if part == self._per_scan:
            cloud = conversions.cloud(t, "base_link", pack_cloud(self._log.scans[self.step]))
            self._sent[round(t, 3)] = time.monotonic()
            self._detections.publish(cloud)
            self.step += 1
        return t

    def _on_tf(self, data: bytes) -> None:
        if b"map" in data:
            first = deserialize_message(data, TFMessage).transforms[0]
            if first.header.frame_id == "map":
                self._answered = seconds(first.header.stamp) - PERIOD / 2

    def _on_pose(self, _: bytes) -> None:
        self.pose_times.append(time.monotonic())


@contextlib.contextmanager
def driving(
    log: Log, odometry_rate: int = 50, watched: bool = True, given: Mapping[str, object] = {}
) -> Iterator[Drive]:
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Rig(Path(folder))) as rig:
        yield Drive(rig, log, odometry_rate, watched, given)


def cpu_seconds(process: Process) -> float:
    fields = Path(f"/proc/{process.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def row(name: str, value: float, limit: float, unit: str, digits: int) -> list[str]:
    shown = [f"{number:,.{digits}f} {unit}".strip() for number in (value, limit)]
    return [name, shown[0], f"at most {shown[1]}: {verdict(value <= limit)}"]


def small(arguments: argparse.Namespace) -> Rows:
    return [row for rate in (20, 50) for row in _small(round(arguments.seconds / PERIOD), rate)]


def _small(steps: int, odometry_rate: int) -> Rows:
    log, name = grid_log(100, revisiting=steps), f"100 landmarks, odometry at {odometry_rate} Hz"
    with driving(log, odometry_rate) as drive:
        drive.hurry(log.exploring)
        cpu, started = cpu_seconds(drive.node), time.monotonic()
        drive.in_real_time(steps)
        load = (cpu_seconds(drive.node) - cpu) / (time.monotonic() - started)
        p99 = np.sort(drive.latencies(steps))[int(np.ceil(0.99 * steps)) - 1]
    return [
        row(f"{name}: from sending a scan to its being applied, p99", 1e3 * p99, 10, "ms", 1),
        row(f"{name}: share of one core", 100 * load, 15, "%", 1),
    ]


def busy(arguments: argparse.Namespace) -> Rows:
    steps, settling = round(arguments.seconds / PERIOD), 20
    log = grid_log(100, revisiting=settling + steps)
    with driving(log, watched=False) as drive:
        drive.hurry(log.exploring)
        nodes = drive.node, drive.add_joints_and_peer()
        drive.in_real_time(settling)
        before, started = np.array([cpu_seconds(node) for node in nodes]), time.monotonic()
        drive.in_real_time(steps)
        used = np.array([cpu_seconds(node) for node in nodes]) - before
        ours, bare = 100 * used / (time.monotonic() - started)
        p99 = np.sort(drive.latencies(steps))[int(np.ceil(0.99 * steps)) - 1]
    name = f"100 landmarks, {JOINTS} joints on /tf"
    return [
        row(f"{name}: share of one core, against a node that only receives", ours, bare, "%", 1),
        row(f"{name}: from sending a scan to its being applied, p99", 1e3 * p99, 10, "ms", 1),
    ]


def large(arguments: argparse.Namespace) -> Rows:
    half = round(arguments.seconds / PERIOD / 2)
    log = grid_log(arguments.landmarks, revisiting=2 * half)
    # The mapping is sped up and a disk is not, so the one save is made in real time.
    with driving(log, given={"save.period": 0, "landmarks.limit": arguments.landmarks}) as drive:
        with drive.phase("mapping at full speed"):
            drive.hurry(log.exploring)
        with drive.phase("crossing the map"):
            drive.in_real_time(half)
        with drive.phase("during a save"):
            drive.save(half)
        count, peak = int(drive.rig.values("filter")["landmarks"]), drive.node.megabytes("VmHWM")
        name, triangle = f"{count:,} landmarks", 4 * (3 + 2 * count) ** 2 / 1e6
        limit = 1.3 * triangle + BASE_MEMORY
        return [*drive.stalls(name), row(f"{name}: peak memory", peak, limit, "MB", 0)]


def survey(arguments: argparse.Namespace) -> Rows:
    """Start SLAM from a survey, drive and save; then resume from that save, and do so again."""
    half, rows = round(arguments.seconds / PERIOD / 2), []
    log = grid_log(arguments.landmarks, revisiting=0)
    doubt = SURVEY_STD**2 * np.eye(2)
    surveyed = [Landmark(name, x, y, doubt) for name, (x, y) in log.truth.landmarks.items()]
    with tempfile.TemporaryDirectory() as folder:
        start = Path(folder, "survey.yaml")
        write_map(start, surveyed, "map")
        for first, title in ((0, "From a survey of {:,}"), (2 * half, "Resumed in {:,}")):
            given = {"map_file": start, "landmarks.limit": arguments.landmarks}
            with driving(log, given=given) as drive:
                drive.step = first
                with drive.phase("driving and saving"):
                    drive.in_real_time(half)
                    drive.save(half)
                start = drive.save(0).replace(Path(folder, STATE))
                visited = sum(step < drive.step for step in log.first_seen.values())
                name = f"{title.format(len(surveyed))}, with {visited:,} visited"
                triangle, size = 4 * (3 + 2 * visited) ** 2 / 1e6, start.stat().st_size / 1e6
                peak, limit = drive.node.megabytes("VmHWM"), 1.3 * triangle
                rows += [
                    *drive.stalls(name),
                    row(f"{name}: peak memory", peak, limit + BASE_MEMORY, "MB", 0),
                    row(f"{name}: saved state", size, limit + RECORD * len(surveyed), "MB", 1),
                ]
    return rows


def length(_: argparse.Namespace) -> Rows:
    log, costs, memory = grid_log(100, revisiting=10 * SHORT_RUN), [], []
    with driving(log) as drive:
        drive.hurry(log.exploring)
        cpu = cpu_seconds(drive.node)
        for steps in (SHORT_RUN, 9 * SHORT_RUN):
            drive.hurry(steps)
            costs.append(cpu_seconds(drive.node) - cpu)
            memory.append(drive.node.megabytes())
    name = f"100 landmarks, {SHORT_RUN:,} and {10 * SHORT_RUN:,} steps"
    return [
        [f"{name}: CPU time", "{:.1f} s and {:.1f} s".format(*costs), "ten times"],
        [f"{name}: memory", "{:.0f} MB and {:.0f} MB".format(*memory), "flat"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--landmarks", type=int, default=10000, help="of the large map and survey")
    parser.add_argument("--seconds", type=float, default=60, help="of each drive in real time")
    arguments = parser.parse_args()
    rows = []
    for part in (small, busy, large, survey, length):
        if part.__name__ in arguments.parts:
            print(f"Measuring: {part.__name__}", file=sys.stderr, flush=True)
            rows += part(arguments)
    print(table(["The live node", "Measured", "Limit"], rows))


if __name__ == "__main__":
    main()
