"""UTIAS MRCLAM (Leung, Halpern, Barfoot and Liu, IJRR 2011): five robots that read barcodes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Event, Scan
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.datasets.columns import Columns, opening
from ekf_slam_ros.files.datasets.common import held, in_time_order, positions

ROBOTS = range(1, 6)
"""The subjects that move."""
SAME_IMAGE = 0.02
"""Seconds. One image's barcodes are stamped as they are decoded, a millisecond or so apart."""
REPEAT_AFTER, LONGEST_PAUSE = 0.1, 2.0
"""Seconds. The log pauses for up to a second at a waypoint, while the robot drives on."""

_KINDS = {  # The word in a file's name or header: its original name, and its number of columns.
    "barcode": ("Barcodes.dat", 2),
    "landmark": ("Landmark_Groundtruth.dat", 5),
    "odometry": ("Robot{}_Odometry.dat", 3),
    "measurement": ("Robot{}_Measurement.dat", 4),
    "groundtruth": ("Robot{}_Groundtruth.dat", 4),
}
_OPTIONAL = ("landmark", "groundtruth")


def find(path: Path) -> Path | None:
    """Return a data set's folder, given it, the folder around it, or one of its files."""
    if not path.is_dir():
        return path.parent if _kind(path) else None
    for pattern in ("*", "*/*.[dD][aA][tT]"):
        runs = (file for file in path.glob(pattern) if _kind(file) in ("odometry", "measurement"))
        folders = sorted({file.parent for file in runs})
        if len(folders) > 1:
            names = ", ".join(folder.name for folder in folders)
            raise SlamError(f"{path} holds several data sets ({names}): give one of these folders.")
        if folders:
            return folders[0]
    return None


def robot_of(path: Path) -> int | None:
    """Return the robot that a file's name states."""
    match = re.search(r"robot[ _-]?(\d+)", path.name.lower()) if path.is_file() else None
    return int(match[1]) if match else None


def read(folder: Path, robot: int | None) -> Recording:
    """Return one robot's run, by default the first's. A landmark's id is its subject number."""
    kinds = {path: kind for path in sorted(folder.iterdir()) if (kind := _kind(path))}
    present = sorted({number for path in kinds if (number := robot_of(path)) is not None})
    if robot is None:
        robot = present[0] if present else 1
    elif present and robot not in present:
        choices = ", ".join(map(str, present))
        raise SlamError(f"{folder} has no robot {robot}: give --robot one of {choices}.")
    files, tables = [], {}
    for kind, (name, columns) in _KINDS.items():
        original = folder / name.format(robot)
        path = _choose(original, [p for p in kinds if kinds[p] == kind], robot)
        tables[kind] = np.empty((0, columns))
        if path is not None:
            files.append(Columns(path))
            tables[kind] = _table(files[-1], columns)
        if kind not in _OPTIONAL and not len(tables[kind]):
            state = f"{path} is empty" if path else f"{original} is missing"
            raise SlamError(f"{state}: copy it from the data set.")

    subjects = {barcode: int(subject) for subject, barcode in tables["barcode"].tolist()}
    commands, sightings = _steady(tables["odometry"]), tables["measurement"]
    path_driven, survey = positions(*tables["groundtruth"].T), tables["landmark"].tolist()
    truth = Truth(path_driven, {int(subject): (x, y) for subject, x, y, _, _ in survey})

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        for file in files:
            file.count_loss(tally)
        return in_time_order(held(*commands.T), _scans(sightings, subjects, tally))

    name = f"{folder.resolve().name}, robot {robot}"
    return Recording(name, events, float(np.ptp(commands[:, 0])), truth, "mrclam")


def _kind(path: Path) -> str | None:
    """Tell what a file holds by its header, or by its name if the header was stripped."""
    if path.name.startswith(".") or path.suffix.lower() not in (".dat", ".txt", ""):
        return None
    if title := re.search(r"(?m)^#(.*)data for?mat", opening(path).lower()):
        words = title[1]
    elif path.suffix.lower() == ".dat" and path.is_file():
        words = path.name.lower()
    else:
        return None
    return next((kind for kind in _KINDS if kind in words), None)


def _choose(original: Path, candidates: list[Path], robot: int) -> Path | None:
    """Return the file with the original name, or else the only one that can stand for it."""
    named = [path for path in candidates if path.name.lower() == original.name.lower()]
    paths = named or [path for path in candidates if robot_of(path) in (robot, None)]
    if len(paths) > 1:
        names = ", ".join(path.name for path in paths)
        raise SlamError(f"Several files could be {original} ({names}): give one that name.")
    return paths[0] if paths else None


def _table(file: Columns, columns: int) -> Array:
    """Return a file's rows in the order of its first column, a time or a subject."""
    rows = []
    for line, words in file:
        if row := file.numbers(line, words, columns):
            if math.isfinite(row[0]):
                rows.append(row)
            else:
                file.refuse(line, "the first number is not finite.")
    table = np.array(rows).reshape(-1, columns)
    return table[np.argsort(table[:, 0], kind="stable")]


def _steady(commands: Array) -> Array:
    """Keep the last command of each stamp, and repeat it through a short pause of the log."""
    pauses = np.diff(commands[:, 0], append=commands[-1, 0] + REPEAT_AFTER / 2)
    copies = np.ceil(np.where(pauses > LONGEST_PAUSE, 1, pauses / REPEAT_AFTER)).astype(int)
    rows = np.repeat(np.arange(len(commands)), copies)
    steady = commands[rows]
    steady[:, 0] += (
        (np.arange(len(rows)) - np.searchsorted(rows, rows)) * pauses[rows] / copies[rows]
    )
    return steady


def _scans(sightings: Array, subjects: Mapping[float, int], tally: Tally) -> Iterator[Scan]:
    for image in np.split(sightings, 1 + np.flatnonzero(np.diff(sightings[:, 0]) > SAME_IMAGE)):
        rows, ids = [], []
        for row, barcode in enumerate(image[:, 1].tolist()):
            subject = subjects.get(barcode)
            if subject is None:
                tally.drop("unknown_barcode", f"Barcode {barcode:g} is not in Barcodes.dat.")
            elif subject in ROBOTS:
                tally.drop("moving_robot", "Other robots move, so they are not used as landmarks.")
            else:
                rows.append(row)
                ids.append(subject)
        yield Scan(float(image[0, 0]), image[rows, 2], image[rows, 3], ids)
