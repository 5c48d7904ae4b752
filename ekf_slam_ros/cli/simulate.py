"""``ekf-slam simulate``: write a simulated run as a CSV log, with its truth."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

import yaml

from ekf_slam_ros.cli.common import check_folder, parse_assignments, user_path
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.atomic import write_atomically
from ekf_slam_ros.files.csv_log import write_csv_log
from ekf_slam_ros.files.shipped import locate, shipped
from ekf_slam_ros.files.text import read_bytes, read_yaml
from ekf_slam_ros.messages.poles import poles
from ekf_slam_ros.sim.simulation import simulate
from ekf_slam_ros.sim.world import World

WORLD_FILE = "world.yaml"
HEADING = "# Written by ekf-slam simulate"
LOG_FILES = ("odometry.csv", "detections.csv", "truth.csv", "landmarks.csv", "params.yaml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.add_argument(
        "--out", metavar="DIR", type=user_path, required=True, help="the folder for the log"
    )
    add_world_arguments(parser)
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="which run (default: 0)")


def add_world_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--world`` and ``-w``."""
    parser.add_argument(
        "--world",
        metavar="NAME",
        default="room",
        help=f"a world file, or one of {', '.join(shipped('world'))} (default: room)",
    )
    parser.add_argument(
        "-w",
        metavar="KEY:=VALUE",
        dest="world_changes",
        action="append",
        default=[],
        help="change one key of the world, such as route.laps:=3; repeatable",
    )


def open_world(arguments: argparse.Namespace) -> World:
    """Return the world that `add_world_arguments` named."""
    path = locate("world", arguments.world)
    return World.of(read_yaml(path), path).changed(parse_assignments(arguments.world_changes))


def run(arguments: argparse.Namespace) -> None:
    """Simulate, and write the log beside the world that gave it."""
    world, folder = open_world(arguments), arguments.out
    check_folder(folder)
    _spare_other_logs(folder)
    recording = simulate(world, arguments.seed, poles)
    events = list(recording.events(Parameters.of(recording.settings), Tally()))

    content = yaml.safe_dump(world.values(), sort_keys=False, default_flow_style=None)
    with write_atomically(folder / WORLD_FILE) as file:
        file.write(f"{HEADING} with --seed {arguments.seed}.\n{content}".encode())
    write_csv_log(folder, events, recording.truth, recording.settings)

    detections = sum(len(event.ranges) for event in events if isinstance(event, Scan))
    print(
        f"Simulated {recording.duration:.0f} s among {len(recording.truth.landmarks)} landmarks, "
        f"with {detections} detections.\n"
        f"Next: ekf-slam replay {shlex.quote(str(folder))} --out result"
    )


def _spare_other_logs(folder: Path) -> None:
    """Refuse to replace any file that an earlier simulation did not write."""
    marker, heading = folder / WORLD_FILE, HEADING.encode()
    if not folder.is_dir() or (marker.is_file() and read_bytes(marker, len(heading)) == heading):
        return
    for path in sorted(folder.iterdir()):
        if path.name.lower() in (*LOG_FILES, WORLD_FILE):
            raise SlamError(f"{path} is not from a simulation, and would be lost: change --out.")
