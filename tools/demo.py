"""``make demo``: the simulator and the SLAM node as two processes, and how well the node did."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tqdm import tqdm

from ekf_slam_ros.analysis.run import replay
from ekf_slam_ros.analysis.scoring.errors import pose_rows
from ekf_slam_ros.cli.replay import conclude
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import PoseEstimate
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.maps import read_map
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.sim.simulation import simulate
from ekf_slam_ros.sim.world import World

WORLD = "room"
DRIVE = 18.0  # real seconds into which the route is squeezed
PATIENCE = 30.0  # s without a new pose, before the demo gives up
DOMAINS = range(215, 233)  # Safe on Linux, as 0 to 101 are, which robots and our tests use.
FOLDER = Path("out", "demo")
NO_ROS = Path(sys.prefix, "no-ros.txt")


def main() -> None:
    recording = simulate(World.of(read_yaml(locate("world", WORLD))))
    parameters = Parameters.of(recording.settings)
    if NO_ROS.exists():
        print(f"No ROS: {NO_ROS.read_text()}.\nRunning the same estimator in one process.")
        conclude(replay(recording, parameters), FOLDER)
        return
    print(
        "Running simulator_node and slam_node as two processes, over DDS on loopback.", flush=True
    )
    with tempfile.TemporaryDirectory() as saves:
        poses = run_nodes(*recording.truth.poses[[0, -1], 0], saves)
        landmarks = read_map(Path(saves, "autosave", "map.yaml"))
    # The path, the map and their errors are the node's. The innovations, which it does not
    # publish, come from a replay of the same seeded run.
    run = replay(recording, parameters)
    live = dataclasses.replace(run, poses=pose_rows(poses), landmarks=landmarks, state=None)
    conclude(live, FOLDER)


def run_nodes(start: float, end: float, saves: str) -> list[PoseEstimate]:
    """Run both nodes over the simulated times given, and return the poses that were published."""
    # A domain of its own, on loopback, keeps the demo apart from any robot.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(DOMAINS[os.getpid() % len(DOMAINS)])
    slam = {"world": WORLD, "use_sim_time": "true", "save.directory": saves}
    simulator = {"world": WORLD, "speed": (end - start) / DRIVE, "wait": PATIENCE}
    with (
        listener() as node,  # First, so that it is there for the first pose.
        started("slam_node", slam) as first,
        started("simulator_node", simulator) as second,
    ):
        return listen(node, start, end, [first, second])


@contextlib.contextmanager
def listener():
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("demo")
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.shutdown()


@contextlib.contextmanager
def started(executable: str, parameters: dict[str, object]):
    """Run a node while the block lasts. Its log is shown only if it fails."""
    command = [str(Path(sys.prefix, "bin", executable)), "--ros-args"]
    for name, value in parameters.items():
        command += ["-p", f"{name}:={value}"]
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            if process.wait() not in (0, -signal.SIGINT):
                log.seek(0)
                print(log.read(), file=sys.stderr)


def listen(node, start: float, end: float, processes: list[subprocess.Popen]) -> list[PoseEstimate]:
    import rclpy
    from geometry_msgs.msg import PoseWithCovarianceStamped

    from ekf_slam_ros.messages.headers import seconds
    from ekf_slam_ros.nodes.conversions import read_pose

    poses: list[PoseEstimate] = []
    layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} simulated s"
    refresh = 0.1 if sys.stderr.isatty() else 3.0
    bar = tqdm(total=end - start, desc="Driving", bar_format=layout, mininterval=refresh)
    heard_at = time.monotonic()

    def on_pose(message: PoseWithCovarianceStamped) -> None:
        nonlocal heard_at
        t, (pose, covariance) = seconds(message.header.stamp), read_pose(message)
        if not poses or t > poses[-1].t:
            poses.append(PoseEstimate(t, *pose, covariance))
            bar.update(min(t, end) - start - bar.n)
            heard_at = time.monotonic()

    node.create_subscription(PoseWithCovarianceStamped, "pose", on_pose, 100)
    with bar:
        while not poses or poses[-1].t < end:
            rclpy.spin_once(node, timeout_sec=0.1)
            if any(process.poll() is not None for process in processes):
                raise SlamError("A node has stopped.")
            if time.monotonic() - heard_at > PATIENCE:
                raise SlamError("No pose has come. Does a firewall block UDP on loopback?")
    return poses


if __name__ == "__main__":
    try:
        main()
    except SlamError as error:
        sys.exit(f"demo: error: {error}")
    except KeyboardInterrupt:
        sys.exit("\ndemo: interrupted")
