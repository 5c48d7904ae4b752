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
from ekf_slam_ros.files.checksums import checksum, is_sealed, sealed
from ekf_slam_ros.files.csv_log import write_csv_log
from ekf_slam_ros.files.fix_log import GNSS, write_fixes
from ekf_slam_ros.files.shipped import locate, shipped
from ekf_slam_ros.files.text import MAX_YAML_BYTES, read_bytes, read_yaml
from ekf_slam_ros.files.together import write_together
from ekf_slam_ros.messages.poles import poles
from ekf_slam_ros.sim.simulation import simulate
from ekf_slam_ros.sim.world import World

WORLD_FILE = "world.yaml"
HEADING = "# Written by ekf-slam simulate"
_CHECKSUM = "# sha256 of"
LOG_FILES = ("odometry.csv", "detections.csv", "truth.csv", "landmarks.csv", "params.yaml", GNSS)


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
    _spare_other_logs(folder, locate("world", arguments.world))
    recording = simulate(world, arguments.seed, poles)
    events = list(recording.events(Parameters.of(recording.settings), Tally()))

    content = yaml.safe_dump(world.values(), sort_keys=False, default_flow_style=None)
    # The fixes of an earlier simulation must not be left beside this one.
    wanted = {"landmarks.csv": recording.truth.landmarks, GNSS: world.gnss.rate}
    wanted[GNSS] = wanted[GNSS] or (folder / GNSS).exists()
    names = [name for name in LOG_FILES if wanted.get(name, True)]
    with write_together(folder, [WORLD_FILE, *names]) as draft:
        write_fixes(draft / GNSS, [])
        write_csv_log(draft, events, recording.truth, recording.settings)
        sums = "".join(_checksum_line(draft / name) for name in names)
        with write_atomically(draft / WORLD_FILE) as file:
            file.write(sealed(f"{HEADING} with --seed {arguments.seed}.\n{content}{sums}".encode()))

    detections = sum(event.size for event in events if isinstance(event, Scan))
    print(
        f"Simulated {recording.duration:.0f} s among {len(recording.truth.landmarks)} landmarks, "
        f"with {detections} detections.\n"
        f"Next: ekf-slam replay {shlex.quote(str(folder))} --out result"
    )


def _spare_other_logs(folder: Path, world: Path) -> None:
    """Refuse to replace any file that an earlier simulation did not write."""
    marker = folder / WORLD_FILE
    record = read_bytes(marker, MAX_YAML_BYTES).decode(errors="replace") if marker.is_file() else ""
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        if path.name.lower() in (*LOG_FILES, WORLD_FILE) and not _is_simulated(path, record, world):
            raise SlamError(
                f"{path} is not from a simulation, or has been changed since, and would be lost. "
                "Move it, or change --out."
            )


def _is_simulated(path: Path, record: str, world: Path) -> bool:
    """Judge a file by the folder's world file, which may be too old to have checksums."""
    if not (record.startswith(HEADING) and path.is_file()):
        return False
    if _CHECKSUM not in record:
        return True
    if path.name == WORLD_FILE:  # Edits are not lost if this run is of the edited world.
        return is_sealed(record.encode()) or path.samefile(world)
    return _checksum_line(path) in record


def _checksum_line(path: Path) -> str:
    return f"{_CHECKSUM} {path.name}: {checksum(path)}\n"
