"""CSV logs: a folder of odometry and detections, with optional fixes, truth and parameters."""

from __future__ import annotations

import functools
import heapq
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import (
    OBSERVATIONS,
    Event,
    Fix,
    Motion,
    Odometry,
    Scan,
    Steering,
    Velocity,
)
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files import angles
from ekf_slam_ros.files.fix_log import GNSS, read_fixes, without_fixes, write_fixes
from ekf_slam_ros.files.maps import read_map
from ekf_slam_ros.files.parameter_files import read_parameters, write_parameters
from ekf_slam_ros.files.scan_log import read_scans, write_scans
from ekf_slam_ros.files.tables import read_table, write_table
from ekf_slam_ros.files.text import refusal
from ekf_slam_ros.files.times import read_times
from ekf_slam_ros.messages.odometry import UNSTEERED

_MOTION_FORMS: dict[tuple[str, ...], Any] = {
    ("t", "x", "y", "yaw"): Odometry,
    ("t", "v", "omega"): Velocity,
    ("t", "speed", "steering"): Steering,
}
_USUAL_STEPS = 1e-4, 10.0  # s between rows of odometry
_OFFSET = ("offset_x", "offset_y")  # of the point that the truth follows, such as a GPS antenna


def find(folder: Path, name: str) -> Path | None:
    """Return a file of a folder, in whatever letter case it is named."""
    if (folder / name).exists():
        return folder / name
    return next((path for path in sorted(folder.iterdir()) if path.name.lower() == name), None)


def read_csv_log(folder: Path) -> Recording:
    """Read a log. Its rows may be in any order, and detections with one stamp are one scan."""
    odometry, detections = (_required(folder, name) for name in ("odometry.csv", "detections.csv"))
    remarks = Tally()
    motions = _read_motions(odometry, remarks)
    scans = read_scans(detections, functools.partial(_turned, motions), remarks)
    fixes = read_fixes(path, remarks) if (path := find(folder, GNSS)) else []
    settings = read_settings(folder)
    truth = without_fixes(read_truth(folder, remarks), fixes, remarks)

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        if isinstance(motions[0], Steering) and parameters.motion.model in UNSTEERED:
            problem = "speed and steering need motion.model: car or guided, and motion.wheelbase."
            raise refusal(odometry, None, problem)
        for reason, count in remarks.dropped.items():
            tally.drop(reason, remarks.messages[reason], count)
        for reason in remarks.noted:
            tally.note(reason, remarks.messages[reason])
        streams: list[Sequence[Event]] = [motions, scans, fixes]
        return heapq.merge(*streams, key=lambda event: event.t)

    duration = motions[-1].t - motions[0].t
    return Recording(folder.resolve().name, events, duration, truth, None, settings)


def read_settings(folder: Path) -> dict[str, object]:
    """Return the parameters that a recording's folder states."""
    path = find(folder, "params.yaml")
    return read_parameters(path) if path else {}


def read_truth(folder: Path, remarks: Tally | None = None) -> Truth:
    """Return the truth that a recording's folder holds, if any."""
    poses, landmarks, offset = np.empty((0, 4)), {}, [0.0, 0.0]
    if path := find(folder, "truth.csv"):
        table = read_table(path, ("t", "x", "y"), remarks=remarks or Tally())
        t, x, y = read_times(table), table.numbers("x"), table.numbers("y")
        poses = np.column_stack([t, x, y, angles.read_yaws(table, t, x, y)])
        poses = poses[np.argsort(t, kind="stable")]
        poses = poses[np.isfinite(poses[:, 1:3]).all(axis=1)]
        for axis, name in enumerate(_OFFSET):
            if name in table.columns and table.lines:
                offset[axis] = float(np.nan_to_num(table.numbers(name)[0]))
    if path := find(folder, "landmarks.csv"):
        landmarks = {landmark.id: (landmark.x, landmark.y) for landmark in read_map(path)}
    return Truth(poses, landmarks, (offset[0], offset[1]))


def write_csv_log(
    folder: Path | str, events: Iterable[Event], truth: Truth, settings: Mapping[str, object]
) -> None:
    """Write a run with one kind of odometry and one sensor, which ``settings`` describe."""
    folder, events = Path(folder), list(events)
    motions = [event for event in events if not isinstance(event, OBSERVATIONS)]
    form = next(f for f, kind in _MOTION_FORMS.items() if all(type(m) is kind for m in motions))
    if any(isinstance(motion, Velocity) and motion.lateral for motion in motions):
        form += ("lateral",)
    write_table(folder / "odometry.csv", form, (map(float, m[: len(form)]) for m in motions))
    write_scans(folder / "detections.csv", [e for e in events if isinstance(e, Scan)])
    if fixes := [event for event in events if isinstance(event, Fix)]:
        write_fixes(folder / GNSS, fixes)
    write_truth(folder, truth)
    write_parameters(folder / "params.yaml", settings, "The parameters that suit this log.")


def write_truth(folder: Path, truth: Truth) -> None:
    """Write whichever of the true poses and landmarks are known."""
    if len(truth.poses):
        offset = list(truth.point_on_base) if any(truth.point_on_base) else []
        header = ("t", "x", "y", "yaw", *_OFFSET[: len(offset)])
        write_table(folder / "truth.csv", header, (row + offset for row in truth.poses.tolist()))
    if truth.landmarks:
        rows = [(name, float(x), float(y)) for name, (x, y) in truth.landmarks.items()]
        write_table(folder / "landmarks.csv", ("id", "x", "y"), rows)


def _required(folder: Path, name: str) -> Path:
    path = find(folder, name)
    if path is None:
        raise SlamError(f"{folder} has no {name}: a log needs odometry.csv and detections.csv.")
    return path


def _read_motions(path: Path, remarks: Tally) -> list[Motion]:
    table = read_table(path, *_MOTION_FORMS, remarks=remarks)
    if not table.lines:
        raise refusal(path, None, "there are no rows below the header.")
    kind, t = _MOTION_FORMS[table.form], read_times(table)
    if kind is Odometry:
        x, y = table.numbers("x"), table.numbers("y")
        columns = [x, y, angles.read_yaws(table, t, x, y)]
    elif kind is Velocity:
        columns = [table.numbers("v"), angles.read_turn_rates(table, t)]
        columns += [table.numbers("lateral")] if "lateral" in table.columns else []
    else:
        columns = [table.numbers("speed"), angles.read_steering(table, t)]
    rows = np.column_stack([t, *columns])[np.argsort(t, kind="stable")]
    steps = np.diff(np.unique(t))
    step = np.percentile(steps, 75) if len(steps) and not table.units.get("t") else 1.0
    if not _USUAL_STEPS[0] < step < _USUAL_STEPS[1]:
        table.note(f"the rows seem {step:.3g} s apart. If not, give seconds, or a unit: 't [ms]'.")
    return list(itertools.starmap(kind, rows.tolist()))


def _turned(motions: Sequence[Motion], t: Array) -> Array:
    """Return the odometry's heading at some times, not wrapped. It is zero if it is not known."""
    rows = np.array([(m.t, m.omega if isinstance(m, Velocity) else m[-1]) for m in motions])
    stamps, values = rows[np.isfinite(rows[:, 1])].T
    if isinstance(motions[0], Steering) or not len(stamps):
        return np.zeros(len(t))
    if isinstance(motions[0], Velocity):
        return np.interp(t, stamps, np.cumsum(values * np.diff(stamps, prepend=stamps[0])))
    return np.interp(t, stamps, np.unwrap(values))
