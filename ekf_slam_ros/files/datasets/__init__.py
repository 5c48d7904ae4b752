"""Public data sets, told apart by their content. Each module reads one of them."""

from __future__ import annotations

from pathlib import Path

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.files.datasets import (
    car_park,
    lost_in_the_woods,
    matlab,
    mrclam,
    plaza,
    victoria_park,
    victoria_park_associated,
)

_MATLAB_SETS = (
    (lost_in_the_woods.VARIABLES, lost_in_the_woods.read),
    (victoria_park.VARIABLES, victoria_park.read),
    (car_park.VARIABLES, car_park.read),
    (plaza.VARIABLES, plaza.read),
)


def recognise(path: Path, robot: int | None = None) -> Recording | None:
    """Return the data set in a file or folder, or None if it holds no known one."""
    if (folder := mrclam.find(path)) is not None:
        return mrclam.read(folder, mrclam.robot_of(path) if robot is None else robot)
    recording = _in_folder(path) if path.is_dir() else _in_file(path)
    if recording is not None and robot is not None:
        raise SlamError(f"{path} holds a single robot: leave out --robot.")
    return recording


def _in_file(path: Path) -> Recording | None:
    if victoria_park_associated.holds(path):
        return victoria_park_associated.read(path)
    if not matlab.holds(path):
        return None
    file = matlab.MatFile(path)
    for variables, read in _MATLAB_SETS:
        if variables <= file.names:
            return read(file)
    raise SlamError(
        f"{path} is a MATLAB file with the variables {', '.join(sorted(file.names)) or '(none)'}, "
        "which are not a whole known run. Give Lost in the Woods' dataset2.mat, Victoria Park's "
        "VictoriaParkSinSincronizar.mat, the car park's data_set.mat or Plaza1_.mat, or write a "
        "CSV log."
    )


def _in_folder(folder: Path) -> Recording | None:
    files = matlab.files_in(folder)
    runs = [(f, read) for f in files for variables, read in _MATLAB_SETS if variables <= f.names]
    if len(runs) > 1:
        names = ", ".join(file.path.name for file, _ in runs)
        raise SlamError(f"{folder} holds several runs ({names}): give one of these files.")
    if runs:
        file, read = runs[0]
        return read(file)
    texts = [path for path in folder.glob("*.txt") if victoria_park_associated.holds(path)]
    # A lone MATLAB file that is no run is opened for the sake of its error message.
    others = texts or list(folder.glob("*.[mM][aA][tT]"))
    return _in_file(others[0]) if len(others) == 1 else None
