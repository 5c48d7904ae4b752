"""Opening any recording, told apart by its content."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.files import csv_log
from ekf_slam_ros.files.bags import needing_rosbags
from ekf_slam_ros.files.bags.bag import find_bag
from ekf_slam_ros.files.text import expanded

_LOG_FILES = ("odometry.csv", "detections.csv")


def open_recording(
    path: Path | str, robot: int | None = None, msg_path: Sequence[Path] = ()
) -> Recording:
    """Open a CSV log, a bag or a public data set."""
    path = expanded(path)
    try:
        recording = _open(path, robot, msg_path)
    except OSError as error:
        raise SlamError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    if recording is None:
        raise SlamError(
            f"{path} is not a recording. Give a bag's folder or data file, a folder with "
            "odometry.csv and detections.csv, or one of the public data sets."
        )
    return recording


def _open(path: Path, robot: int | None, msg_path: Sequence[Path]) -> Recording | None:
    path.stat()
    if path.is_file() and path.name.lower() in _LOG_FILES:
        path = path.parent
    is_log = path.is_dir() and any(csv_log.find(path, name) for name in _LOG_FILES)
    bag = None if is_log else find_bag(path)
    if robot is not None and (is_log or bag):
        raise SlamError(f"{path} is not an MRCLAM data set: leave out --robot.")
    if msg_path and not bag:
        raise SlamError(f"{path} is not a bag: leave out --msg-path.")
    if is_log:
        return csv_log.read_csv_log(path)
    # Imported late, so that each kind of input pays only for its own reader.
    if bag:
        with needing_rosbags():
            from ekf_slam_ros.files.bags.reading import read_bag
        return read_bag(bag, msg_path)
    from ekf_slam_ros.files import datasets

    return datasets.recognise(path, robot)
