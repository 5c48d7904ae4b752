"""A log's angles, as radians: from a quaternion, or from degrees that no heading names.

Radians may run on past a full turn, so size alone never shows that an angle is in degrees.
"""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.files.tables import Table

FULL_TURN = math.tau + 0.5  # rad, with room for noise
FASTEST_TURN = 7.0  # rad/s; no robot that maps keeps up more
WIDEST_STEERING = math.pi + 0.5  # rad


def read_yaws(table: Table, t: Array, x: Array, y: Array) -> Array:
    """Return the heading in each row of a path, or NaN if it has none."""
    if "yaw" in table.columns:
        yaw = table.numbers("yaw")
        rows = np.argsort(t, kind="stable")
        rows = rows[np.isfinite(x + y + yaw)[rows]]
        return _radians(table, "yaw", yaw, _path_in_degrees(t[rows], (x + 1j * y)[rows], yaw[rows]))
    if not {"qz", "qw"} <= table.columns.keys():
        return np.full(len(t), math.nan)
    qx, qy, qz, qw = (
        table.numbers(name) if name in table.columns else np.zeros(len(t))
        for name in ("qx", "qy", "qz", "qw")
    )
    forward = qw**2 + qx**2 - qy**2 - qz**2 + 2j * (qw * qz + qx * qy)
    return np.where(forward == 0, math.nan, np.angle(forward))


def read_turn_rates(table: Table, t: Array) -> Array:
    """Return the column ``omega``."""
    omega, rows = table.numbers("omega"), np.argsort(t, kind="stable")
    return _radians(table, "omega", omega, _keeps_above(FASTEST_TURN, omega[rows], t[rows]))


def read_steering(table: Table, t: Array) -> Array:
    """Return the column ``steering``."""
    steer, rows = table.numbers("steering"), np.argsort(t, kind="stable")
    return _radians(table, "steering", steer, _keeps_above(WIDEST_STEERING, steer[rows], t[rows]))


def read_bearings(table: Table, yaws: Array) -> Array:
    """Return the column ``bearing``, given how far the robot had turned in each row.

    A bearing in radians that was never wrapped is a direction in the world less that turn.
    """
    bearings = table.numbers("bearing")
    drift = 0.2 * np.abs(yaws).max(initial=0)
    unexplained = (np.abs(bearings) > FULL_TURN) & (np.abs(bearings + yaws) > FULL_TURN + drift)
    degrees = (unexplained & (np.abs(bearings) <= 360)).sum() > 0.1 * np.isfinite(bearings).sum()
    return _radians(table, "bearing", bearings, degrees)


def _radians(table: Table, name: str, values: Array, like_degrees: bool) -> Array:
    if table.units[name] or not like_degrees:
        return values
    per = "/s" if name == "omega" else ""
    table.note(f"{name} is too large for radians, so it is read as degrees, '{name} [deg{per}]'.")
    return np.radians(values)


def _path_in_degrees(t: Array, points: Array, yaw: Array) -> bool:
    """Tell whether the robot would spin wildly in radians, or faces its way only in degrees."""
    if len(t) < 2 or np.abs(yaw).max() <= FULL_TURN:
        return False
    moves = np.diff(points)

    def alignment(headings: Array) -> float:
        """Return 1 if all moves are forwards or backwards, and about 0 if they are anyhow."""
        slip = np.angle(moves) - headings[1:]
        return float(np.abs(moves) @ np.cos(2 * slip) / (np.abs(moves).sum() or 1))

    # A spin on a straight path along x also fits degrees, but no better than it fits zero.
    rivals = max(alignment(yaw), alignment(np.zeros(len(t))))
    if alignment(np.radians(yaw)) > max(0.8, rivals + 0.1):
        return True
    too_fast = _keeps_above(FASTEST_TURN * _period(t), np.diff(yaw), t)
    return too_fast and alignment(yaw) < 0.8


def _keeps_above(limit: float, values: Array, t: Array) -> bool:
    """Tell whether values often stay beyond a limit for half a second, which no glitch does."""
    size = max(5, math.ceil(0.5 / _period(t)))
    if len(values) < size:
        return False
    stretches = values[: len(values) // size * size].reshape(-1, size)
    return bool(np.mean(np.abs(np.median(stretches, axis=1)) > limit) > 0.02)


def _period(t: Array) -> float:
    """Return the usual time between rows. It is a mean, since stamps may come in bunches."""
    steps = np.sort(np.diff(t))
    return max(float(steps[: math.ceil(0.99 * len(steps))].mean()), 1e-6) if len(steps) else 1.0
