"""A day of driving through the live node, sped up, with mishaps now and then. See docs/speed.md."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import os
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from drives import HIDDEN, rectangle
from geometry_msgs.msg import PoseWithCovarianceStamped
from mishap_judges import LANDMARK_OFF, LAST_POSE_OFF
from mishap_kinds import strike
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import PointCloud2
from tables import CHECKOUT, line, table

from ekf_slam_ros.analysis.scoring.errors import map_error
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event, Odometry, Scan
from ekf_slam_ros.core.geometry import Pose, compose
from ekf_slam_ros.core.health.findings import GOOD
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.results import STATE
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.states import read_state
from ekf_slam_ros.messages.clouds import pack_cloud
from ekf_slam_ros.messages.headers import seconds
from ekf_slam_ros.nodes import conversions

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
sys.path.append(str(CHECKOUT / "test"))
from nodes.rig import Rig

PRESET = "tags"
RATE = 2  # Hz, of the odometry and of the scans
LAPS = 14  # of one round, which takes a quarter of an hour
PASSING = "carried", "encoder_jolt", "unsigned_reverse", "moving_tag", "moved_tag", "missed_tag"
BURST = 200  # messages sent ahead of the node, whose queues hold 500
GROWTH = 5.0  # MB that the node may gain after the first hour, in which its buffers fill
ROUNDING = 1e-12  # of the largest eigenvalue


class Round(NamedTuple):
    """Some laps, which end where the next begin."""

    mishap: str
    events: list[Event]
    truth: Truth


def rounds(seed: int, ids: bool) -> Iterator[Round]:
    """Yield rounds without end. Each other one has a mishap, and a moved tag stays moved."""
    scene, t, odometry = rectangle(seed, 1).scene, 0.0, Pose()
    mishaps = itertools.cycle(name for mishap in PASSING for name in (mishap, "control"))
    for number, mishap in enumerate(mishaps, start=1):
        drive = rectangle(1000 * seed + number, LAPS)
        places = np.tile(scene.points, (len(drive.poses), 1))
        world = drive.world.changed({"sensor.rate": RATE})
        drive = strike(replace(drive, world=world, scene=scene, places=places), mishap)
        recording = drive.recording(ids)
        sent = list(recording.events(Parameters(), Tally()))
        moves = [event for event in sent if isinstance(event, Odometry)]
        kept = {move.t for move in moves[:: round(world.motion.rate / RATE)] + moves[-1:]}
        delay = t - moves[0].t if t else 0.0
        events: list[Event] = []
        for event in sent[bool(t) :]:
            if isinstance(event, Scan):
                events.append(event._replace(t=event.t + delay))
            elif event.t in kept:
                events.append(Odometry(event.t + delay, *compose(odometry, Pose(*event[1:]))))
        yield Round(mishap, events, recording.truth)
        t, odometry = moves[-1].t + delay, compose(odometry, Pose(*moves[-1][1:]))
        last = drive.places[-1, : len(scene.points)]
        scene = scene._replace(points=np.where(last == HIDDEN, scene.points, last))


class Soak:
    """Feeds one node as fast as it answers, and examines it."""

    def __init__(self, rig: Rig) -> None:
        self.rig, self.t, self.sent = rig, 0.0, 0
        self._odom = rig.node.create_publisher(OdometryMessage, "odom", BURST)
        self._detections = rig.node.create_publisher(PointCloud2, "detections", BURST)
        self._poses = rig.listen("pose", PoseWithCovarianceStamped)
        self._message = OdometryMessage(child_frame_id="base_link")
        self.node = rig.slam({"preset": PRESET, "map_rate": 1, "save.period": 5})
        rig.until(lambda: self._detections.get_subscription_count() and rig.status("odometry"))
        rig.forget_diagnostics()
        rig.until(lambda: rig.status("odometry"))  # A second more, for the last matches.

    def drive(self, events: list[Event]) -> list[str]:
        """Send events. Return the faults of the poses that came meanwhile."""
        del self._poses[:-1]
        for first in range(0, len(events), BURST):
            for event in events[first : first + BURST]:
                self._send(event)
            self.rig.until(self._has_caught_up)
        sound = all(conversions.read_pose(pose) for pose in self._poses)
        return [] if sound else ["a pose is not finite"]

    def examine(self, truth: Truth, recovered: bool) -> tuple[list[str], list[str]]:
        """Save, and return the state's figures and faults. Only a recovered map must be right."""
        answer = self.rig.call("ekf_slam/save_map")
        if not answer.success:
            sys.exit(answer.message)
        file = self.rig.saves / STATE
        saved = Engine(read_parameters(locate("preset", PRESET)), read_state(file))
        covariance, health, faults = saved.map_covariance(), saved.health(), []
        if not np.isfinite(covariance).all():
            faults.append("the covariance is not finite")
        elif (spectrum := np.linalg.eigvalsh(covariance))[0] < -ROUNDING * spectrum[-1]:
            faults.append("the covariance is not positive")
        mapped = map_error(saved.landmarks(), truth, guess=Pose())
        pose = compose(mapped.truth_from_map, conversions.read_pose(self._poses[-1])[0])
        off = abs(complex(*pose[:2]) - complex(*truth.poses[-1, 1:3]))
        wrong = {
            f"{mapped.missing} missing": mapped.missing,
            f"{mapped.spurious} doubled or false": mapped.spurious,
            f"a landmark {mapped.worst:.2f} m off": mapped.worst > LANDMARK_OFF,
            f"the pose {off:.2f} m off": off > LAST_POSE_OFF,
        }
        faults += [words for words, is_so in wrong.items() if is_so and recovered]
        causes = [finding.name for finding in health.findings[:1] if health.state != GOOD]
        figures = saved.landmark_count(), f"{mapped.worst:.3f}", ": ".join([health.state, *causes])
        return [*map(str, figures), f"{file.stat().st_size / 1e3:.0f}"], faults

    def lost_messages(self) -> int:
        """Return how many messages the node has not heard."""
        self.rig.forget_diagnostics()
        self.rig.until(lambda: self.rig.status("odometry"))
        inputs = map(self.rig.values, ("odometry", "detections /detections"))
        return self.sent - sum(int(values["messages"]) for values in inputs)

    def _send(self, event: Event) -> None:
        self.sent += 1
        if isinstance(event, Scan):
            self._detections.publish(conversions.cloud(event.t, "base_link", pack_cloud(event)))
        else:
            self.t, self._message.header = event.t, conversions.header(event.t, "odom")
            conversions.place(self._message.pose.pose, *event[1:])
            self._odom.publish(self._message)

    def _has_caught_up(self) -> bool:
        return bool(self._poses) and seconds(self._poses[-1].header.stamp) > self.t - 1e-3


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="simulated")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--without-ids", action="store_true")
    arguments = parser.parse_args()
    columns = "Landmarks", "Worst landmark, m", "Health", "State, kB", "Memory, MB", "Faults"
    print(table(["Hours", "Mishap", *columns]))
    memory, struck, failed, start = [], Counter(), 0, None
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Rig(Path(folder))) as rig:
        soak = Soak(rig)
        for mishap, events, truth in rounds(arguments.seed, not arguments.without_ids):
            start, quiet = start or events[0].t, mishap == "control"
            faults = soak.drive(events)
            figures, more = soak.examine(truth, recovered=quiet)
            hours, megabytes = (soak.t - start) / 3600, soak.node.megabytes()
            cells = f"{hours:.2f}", "" if quiet else mishap, *figures, f"{megabytes:.1f}"
            print(line([*cells, "; ".join(faults + more)]), flush=True)
            struck[mishap] += not quiet
            failed += bool(faults + more)
            memory += [megabytes] * (hours >= min(1.0, arguments.hours))
            rig.forget_diagnostics()
            if quiet and hours >= arguments.hours:
                break
        lost, growth = soak.lost_messages(), max(memory) - memory[0]
    print(
        f"\n{hours:.1f} hours, {struck.total()} mishaps, {soak.sent:,} messages of which {lost} "
        f"were lost. Rounds with a fault: {failed}. Memory grew by {growth:.1f} MB after the "
        f"first hour, where {GROWTH:g} MB is the limit."
    )
    return int(bool(failed or lost or growth > GROWTH))


if __name__ == "__main__":
    sys.exit(main())
