"""``ekf-slam convert``: write any recording as a ROS 2 bag of standard messages."""

from __future__ import annotations

import argparse
import shlex

from ekf_slam_ros.cli import common
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.bags import needing_rosbags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    common.add_input_arguments(parser)
    parser.add_argument(
        "--out", metavar="DIR", type=common.user_path, required=True, help="the new bag's folder"
    )
    common.add_parameter_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Write the bag, and say how to play it."""
    with needing_rosbags():
        from ekf_slam_ros.files.bags.writing import write_bag

    folder = arguments.out
    common.check_folder(folder)
    if folder.exists() and any(folder.iterdir()):
        raise SlamError(f"{folder} is not empty, and a bag is never written over: change --out.")
    recording, tally = common.open_input(arguments), Tally()
    parameters = common.parameters_for(arguments, recording)
    events = common.with_progress(
        recording.events(parameters, tally), recording.duration, "convert"
    )
    counts = write_bag(folder, recording, events, parameters)

    print(f"Wrote {folder}: " + ", ".join(f"{n:,} on {topic}" for topic, n in counts.items()))
    for reason, message in tally.messages.items():
        lost = f"Left out {tally.dropped[reason]:,}" if tally.dropped[reason] else "Note"
        print(f"{lost}: {message}")
    bag, settings = shlex.quote(str(folder)), shlex.quote(str(folder / "params.yaml"))
    print(f"Watch it: ros2 launch ekf_slam_ros replay.launch.py bag:={bag} params_file:={settings}")
