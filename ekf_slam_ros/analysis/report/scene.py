"""The data behind the page's map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ekf_slam_ros.analysis.history import MapAt
from ekf_slam_ros.analysis.report.layout import (
    MOST_POINTS,
    SIGMAS,
    Trace,
    ellipses,
    lay_out,
    shortened,
    spread_over,
)
from ekf_slam_ros.analysis.report.markup import script_data
from ekf_slam_ros.analysis.scoring.summary import Scores, duration, start_time
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, as_rows

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.run import Run

MOST_ID_BYTES = 600_000


def scene(run: Run, scores: Scores, filtered: Run | None = None) -> dict[str, object]:
    """Return the paths, and the map at a series of times.

    Times count from the first pose and places from ``origin``, so that 32 bits are enough for a
    Unix stamp or a UTM coordinate.
    """
    layout, start = lay_out(run, scores, filtered), start_time(run)
    low, high = layout.corners
    origin = (low + high) / 2

    def track(path: Trace) -> dict[str, Array]:
        points = path.points - origin
        return {"t": path.t - start, "x": points.real, "y": points.imag}

    poses = run.poses[spread_over(len(run.poses), MOST_POINTS)]
    numbers: dict[Label, int] = {}
    doubted = run.health.doubted()
    maps = [{"t": at.t - start, "rows": _landmark_rows(at, origin, numbers)} for at in _maps(run)]
    return {
        "sigmas": SIGMAS,
        "origin": [origin.real, origin.imag],
        "size": [(high - low).real, (high - low).imag],
        "estimate": track(layout.estimate),
        "reckoned": track(layout.dead_reckoning),
        "filtered": track(layout.filtered),
        "truth": track(layout.truth),
        "fixes": track(layout.fixes),
        "trueLandmarks": as_rows(layout.true_landmarks - origin),
        "robot": {
            **track(Trace(poses[:, 0], poses[:, 1] + 1j * poses[:, 2])),
            "yaw": poses[:, 3],
            "ellipses": ellipses(*poses[:, [4, 5, 7]].T),
        },
        "maps": maps,
        "doubted": [numbers[mark.id] for mark in run.landmarks if mark.id in doubted],
        "ids": _names(list(numbers)),
    }


def _names(ids: list[Label]) -> list[str]:
    """Return ids as text, as long as the page has room for."""
    for longest in (80, 24, 12, 4, 1):
        names = [shortened(str(name), longest) for name in ids]
        if len(script_data(names)) <= MOST_ID_BYTES:
            break
    return names


def _maps(run: Run) -> list[MapAt]:
    end = start_time(run) + duration(run)
    earlier = [at for at in run.history.maps.samples if at.t < end] if run.history else []
    return [*earlier, MapAt.of(end, run.landmarks)]


def _landmark_rows(at: MapAt, origin: complex, numbers: dict[Label, int]) -> Array:
    """Return rows of (number of the id, x, y, larger σ, smaller σ, direction)."""
    index = [numbers.setdefault(name, len(numbers)) for name in at.ids]
    places = at.rows[:, :2] - (origin.real, origin.imag)
    return np.column_stack([index, places, ellipses(*at.rows[:, 2:].T)])
