"""The files that a replay leaves in its folder."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.files.atomic import write_atomically

TRAJECTORY, POSES, BEST_PATH = "trajectory.tum", "poses.csv", "best_path.tum"
MAP, STATE = "map.yaml", "state.npz"
SUMMARY, PARAMETERS = "summary.json", "params.yaml"
REPORT, PICTURE = "report.html", "map.png"

_POSES_HEADER = "t,x,y,yaw,var_x,cov_xy,cov_xyaw,var_y,cov_yyaw,var_yaw\n"
_ROWS_AT_ONCE = 4096


def write_trajectory(path: Path, poses: Array) -> None:
    """Write rows that begin with (t, x, y, yaw) in the TUM format: t, position, quaternion."""
    half = poses[:, 3] / 2
    rows = np.column_stack([poses[:, :3], np.sin(half), np.cos(half)])
    _write_rows(path, "", "%.6f %.6f %.6f 0 0 0 %.9f %.9f\n", rows)


def write_poses(path: Path, poses: Array) -> None:
    """Write rows of t, x, y, yaw and the upper triangle of their covariance."""
    _write_rows(path, _POSES_HEADER, "%.6f,%.6f,%.6f,%.9f" + ",%.10g" * 6 + "\n", poses)


def write_summary(path: Path, summary: Mapping[str, object]) -> None:
    """Write figures as strict JSON, in which one that is not a number is null."""
    write_file(path, json.dumps(_finite(summary), indent=2, allow_nan=False).encode() + b"\n")


def write_file(path: Path, content: bytes) -> None:
    """Write a whole file, or leave the old one."""
    with write_atomically(path) as file:
        file.write(content)


def _write_rows(path: Path, header: str, layout: str, rows: Array) -> None:
    with write_atomically(path) as file:
        file.write(header.encode())
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            block = rows[start : start + _ROWS_AT_ONCE]
            file.write((layout * len(block) % tuple(block.ravel().tolist())).encode())


def _finite(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
