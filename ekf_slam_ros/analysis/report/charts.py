"""The page's charts. One with nothing to show is left out."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ekf_slam_ros.analysis.history import StateAt
from ekf_slam_ros.analysis.report.layout import SIGMAS
from ekf_slam_ros.analysis.report.series import Panel, Plot, bounds, dots, line, mean_line
from ekf_slam_ros.analysis.scoring.errors import nees, pose_errors
from ekf_slam_ros.analysis.scoring.summary import Scores, anchor, start_time
from ekf_slam_ros.core.geometry import Array, Pose

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.run import Run

_AXES = (("x", "m", 4), ("y", "m", 7), ("Heading", "rad", 9))
"""Each with its unit, and the column of a pose's row that holds its variance."""
_COLOURS = ("estimate", "landmark", "truth", "fourth", "fifth", "reckoned")


def sections(run: Run, scores: Scores) -> list[Panel]:
    """Return the charts by topic."""
    start, (truth_from_map, alignment) = start_time(run), anchor(run, scores)
    history, mapping = run.history, run.parameters.mode != "localization"
    states = history.states.samples if history else []
    rows = np.vstack([np.empty((0, 9)), *(history.innovations.samples if history else [])])
    rows[:, 0] -= start
    if scores.trajectory:
        about = f"Estimate minus truth along the map's axes, {alignment}. An honest estimate keeps "
        about += "nearly all of it within its bounds."
        pose = Panel("Pose errors", about, list(_pose_errors(run, truth_from_map)))
    else:
        about = "With no true path, this is how far off the pose is believed to be. It grows "
        about += "while the robot explores, and falls when known landmarks come back into view."
        pose = Panel("Pose uncertainty", about, list(_pose_uncertainty(run)))
    found = [
        pose,
        Panel(
            "Innovations",
            "Each detection minus its prediction, along and across the robot's heading if it has "
            "both range and bearing. They should scatter evenly around zero; a lasting offset "
            "points to the mount or timing.",
            list(_innovations(rows)),
        ),
        Panel(
            "Consistency",
            "Squared differences divided by their predicted variance: NIS for the detections, and "
            "NEES for the pose where there is truth. Far above 1 is overconfident, and far below "
            "is too cautious.",
            [*_nis(rows), *(_nees(run, truth_from_map) if scores.trajectory else ())],
        ),
        Panel(
            "Landmarks",
            "Each line is one landmark, and falls when a loop closes. Click a landmark on the map "
            "to pick out its line.",
            [Plot("Uncertainty of each landmark", "larger σ, m", [], log=True)]
            if history and run.landmarks and len(run.poses) and mapping
            else [],
        ),
        Panel(
            "Correlations",
            "Between the robot's states. Two that stay near ±1 cannot be told apart in this run.",
            list(_correlations(states, start)),
        ),
        Panel(
            "Calibration",
            "The systematic errors of the odometry and the sensor, as the filter learns them, and "
            "their final values.",
            list(_calibration(states, start)),
        ),
        Panel(
            "Step times",
            "CPU time that the estimator took from one pose to the next, on the machine that made "
            "this report. Reading the input is left out.",
            list(_step_times(run)),
        ),
    ]
    return [section for section in found if section.charts]


def _pose_errors(run: Run, truth_from_map: Pose) -> Iterator[Plot]:
    t, errors, covariance = pose_errors(run.poses, run.truth, truth_from_map)
    for k, (name, unit, _) in enumerate(_AXES):
        known = np.isfinite(errors[:, k])
        if known.any():
            times, error, variance = t[known] - start_time(run), errors[known, k], covariance[known]
            series = [bounds(times, variance[:, k, k]), line("error", times, error)]
            yield Plot(name, f"{unit} · {_inside(error, variance[:, k, k])}", series, guide=0)


def _pose_uncertainty(run: Run) -> Iterator[Plot]:
    t = run.poses[:, 0] - start_time(run)
    for name, unit, column in _AXES if len(t) else ():
        std = np.sqrt(np.maximum(run.poses[:, column], 0))
        yield Plot(name, f"σ, {unit}", [line("", t, std)], guide=0)


def _innovations(rows: Array) -> Iterator[Plot]:
    whole = np.isfinite(rows[:, 3] + rows[:, 4])
    for name, unit, column, own in (("Ranges alone", "m", 3, 5), ("Bearings alone", "rad", 4, 7)):
        if len(alone := rows[~whole & np.isfinite(rows[:, column])]):
            yield _scatter(name, unit, *alone[:, [0, column, own]].T, used=alone[:, 8] > 0)
    if not len(rows := rows[whole]):
        return
    t, distance, direction, range_residual, bearing_residual, rr, rb, bb, flag = rows.T
    cos, sin, used = np.cos(direction), np.sin(direction), flag > 0
    # Each axis takes so much of the range's residual, and so much of the bearing's.
    for name, r, b in (("Along-track", cos, -distance * sin), ("Cross-track", sin, distance * cos)):
        value = r * range_residual + b * bearing_residual
        variance = r * r * rr + 2 * r * b * rb + b * b * bb
        yield _scatter(name, "m", t, value, variance, used=used)


def _scatter(name: str, unit: str, *columns: Array, used: Array) -> Plot:
    t, value, variance = columns
    series = [bounds(t, variance, bins=150), dots("used", t[used], value[used])]
    if not used.all():
        series.append(dots("rejected", t[~used], value[~used], "rejected"))
    return Plot(name, f"{unit} · {_inside(value, variance)}", series, guide=0)


def _nis(rows: Array) -> Iterator[Plot]:
    t, _, _, r, b, rr, rb, bb, _ = rows[rows[:, 8] > 0].T
    if len(t):
        freedom, r, b = np.isfinite([r, b]).sum(axis=0), np.nan_to_num(r), np.nan_to_num(b)
        nis = (r * r * bb - 2 * r * b * rb + b * b * rr) / (rr * bb - rb * rb) / freedom
        series = [dots("detection", t, nis), mean_line("mean", t, nis, "landmark")]
        yield Plot("NIS", "per degree of freedom", series, log=True, guide=1)


def _nees(run: Run, truth_from_map: Pose) -> Iterator[Plot]:
    t, values = nees(run.poses, run.truth, truth_from_map)
    t, values = t[np.isfinite(values)] - start_time(run), values[np.isfinite(values)]
    if len(t):
        series = [dots("pose", t, values), mean_line("mean", t, values, "landmark")]
        yield Plot("NEES", "per degree of freedom", series, log=True, guide=1)


def _correlations(states: list[StateAt], start: float) -> Iterator[Plot]:
    states = [state for state in states if state.names == states[-1].names]
    if not states:
        return
    names, t = states[-1].names, np.array([state.t for state in states]) - start
    covariance = np.array([state.covariance for state in states])
    variance = covariance.diagonal(axis1=1, axis2=2)
    std = np.sqrt(np.where(variance > 0, variance, np.nan))
    correlation = covariance / std[:, :, None] / std[:, None, :]
    strength = np.nan_to_num(np.abs(correlation)).mean(axis=0)
    pairs = [pair for pair in itertools.combinations(range(len(names)), 2) if strength[pair]]
    of_pose = [pair for pair in pairs if pair[1] < 3]
    others = sorted(set(pairs) - set(of_pose), key=lambda pair: -strength[pair])[:5]
    for title, remark, chosen in (("Pose", "", of_pose), ("Calibration", "strongest", others)):
        series = [
            line(f"{names[i]} – {names[j]}", t, correlation[:, i, j], colour)
            for (i, j), colour in zip(chosen, _COLOURS, strict=False)
        ]
        if series:
            yield Plot(title, remark, series, guide=0)


def _calibration(states: list[StateAt], start: float) -> Iterator[Plot]:
    for name in states[-1].calibration if states else ():
        known = [(at.t - start, *at.calibration[name]) for at in states if name in at.calibration]
        t, value, std = np.array(known).T
        series = [bounds(t, std**2, value), line("estimate", t, value)]
        if std.any():  # Otherwise it is held fixed.
            yield Plot(name, f"{value[-1]:.4f} ± {std[-1]:.4f}", series)


def _step_times(run: Run) -> Iterator[Plot]:
    if run.history and run.history.steps:
        t, times = (np.reshape(run.history.steps, (-1, 2)) - (start_time(run), 0)).T
        remark = f"ms · mean {times.mean():.2f}, p99 {np.percentile(times, 99):.2f}, "
        series = [line("step", t, times, "reckoned"), mean_line("mean", t, times)]
        yield Plot("Step time", f"{remark}worst {times.max():.1f}", series, log=True)


def _inside(values: Array, variance: Array) -> str:
    return f"{np.mean(values**2 <= SIGMAS**2 * variance + 1e-12):.1%} within {SIGMAS}σ"
