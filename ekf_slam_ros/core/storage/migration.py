"""Bringing a stored state up to today's format, and to the robot states that are in use now."""

from __future__ import annotations

import functools
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ekf_slam_ros.core.ekf.archive import PANEL
from ekf_slam_ros.core.estimates import LazyArrays, SavedState
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.motion import MotionModel

_WHEELS_1 = ["distance_scale", "turn_scale", "drift", "crab", "turn_loss", "turn_bias"]


def upgraded(state: SavedState) -> SavedState:
    """Return a state in format 2. Format 1 is known by its not naming the calibration states."""
    header, arrays = state
    if "calibration" in header:
        return state
    made_for, own = header["made_for"], dict(header["filter"])
    extra: dict[str, Any] = {}
    if "register" in own:
        own["register"] = {**own["register"], "challengers": [], "strikes": []}
        extra = dict.fromkeys(("eye", "axis", "strain"), np.zeros(len(arrays["alive"]), complex))
    if "free_slots" in own:  # Slot k had the k-th pair of rows after the robot's.
        count = len(arrays["points"])
        places = (len(own["robot"]) + 1) // 2 + np.arange(count)
        places[own["free_slots"]] = 0
        extra |= {"places": places, "given": np.zeros((count, 2, 2))}
    header = {**header, "calibration": _calibration_1(made_for), "filter": own}
    return SavedState(header, ChainMap(extra, arrays))  # type: ignore[arg-type]


def for_robot(state: SavedState, motion: MotionModel) -> SavedState:
    """Return the filter's part of a state. Calibration that it lacks starts from its prior."""
    header, arrays = state.header["filter"], state.arrays
    stored, wanted = state.header["calibration"], list(motion.calibration)
    if stored == wanted:
        return SavedState(header, arrays)
    rows = np.array([0, 1, 2, *(3 + stored.index(n) if n in stored else -1 for n in wanted)])
    mean, prior = motion.prior()
    robot = np.where(rows < 0, mean, np.take(header["robot"], rows)).tolist()
    fresh = prior * (rows < 0)
    if "panels" not in header:
        covariance = np.pad(arrays["covariance"], (0, 1))[np.ix_(rows, rows)] + fresh
        return SavedState({**header, "robot": robot}, {**arrays, "covariance": covariance})

    old_head, head = (len(header["robot"]) + 1) // 2, (len(robot) + 1) // 2
    landmark_rows = np.arange(2 * old_head, 2 * max(arrays["places"].max(initial=0) + 1, old_head))
    rows = np.concatenate([rows, np.full(2 * head - len(rows), -1), landmark_rows])
    count = -(-len(rows) // PANEL)
    makers: dict[str, Callable[[], Array]] = {
        f"covariance_{k}": functools.partial(_panel, arrays, rows, fresh, k) for k in range(count)
    }
    makers["places"] = lambda: np.where(arrays["places"], arrays["places"] + head - old_head, 0)
    changed: Mapping[str, Array] = ChainMap(LazyArrays(makers), arrays)  # type: ignore[arg-type]
    return SavedState({**header, "robot": robot, "panels": count}, changed)


def _calibration_1(made_for: dict[str, Any]) -> list[str]:
    wheels = _WHEELS_1 if made_for["motion.self_calibrate"] else []
    own = ["wheel_radius"] if made_for["motion.model"] == "guided" else wheels
    lens = made_for["sensor.self_calibrate"] and made_for["filter"] == "ekf"
    return ([] if made_for["mode"] == "mapping" else own) + ["sideways_scale"] * lens


def _panel(arrays: Mapping[str, Array], rows: Array, fresh: Array, k: int) -> Array:
    """Return a panel of the covariance whose rows are these stored ones, which keep their order.

    A row of -1 is new, and has only the variance that ``fresh`` gives it.
    """
    columns = rows[: (k + 1) * PANEL]
    own = columns[k * PANEL :]
    panel = np.zeros((len(own), len(columns)))
    for source in np.unique(own[own >= 0] // PANEL).tolist():
        stored = arrays[f"covariance_{source}"]
        here, known = own // PANEL == source, (columns >= 0) & (columns < stored.shape[1])
        panel[np.ix_(here, known)] = stored[np.ix_(own[here] % PANEL, columns[known])]
    if k == 0:
        panel[: len(fresh), : len(fresh)] += fresh
    return panel
