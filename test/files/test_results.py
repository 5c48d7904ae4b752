import json

import numpy as np
import pytest

from ekf_slam_ros.files import results


def test_poses_keep_a_unix_stamp_and_a_tiny_covariance(tmp_path):
    rows = np.random.default_rng(0).normal(size=(9000, 10)) * ([1] * 4 + [1e-11] * 6)
    rows[:, :2] += 1.7e9, 5e6
    results.write_poses(tmp_path / "poses.csv", rows)
    read = np.genfromtxt(tmp_path / "poses.csv", delimiter=",", names=True)
    assert ",".join(read.dtype.names) == "t,x,y,yaw,var_x,cov_xy,cov_xyaw,var_y,cov_yyaw,var_yaw"
    read = np.array(read.tolist())
    assert np.abs(read[:, :4] - rows[:, :4]).max() < 1e-6
    assert np.abs(read[:, 4:] / rows[:, 4:] - 1).max() < 1e-9


def test_a_trajectory_has_the_heading_as_a_quaternion(tmp_path):
    results.write_trajectory(tmp_path / "path.tum", np.array([[5.0, 1, 2, np.pi / 3]]))
    assert np.loadtxt(tmp_path / "path.tum") == pytest.approx([5, 1, 2, 0, 0, 0, 0.5, 0.75**0.5])


def test_a_summary_is_strict_json(tmp_path):
    results.write_summary(tmp_path / "summary.json", {"a": np.nan, "b": {"c": np.inf, "d": 1.5}})
    read = json.loads((tmp_path / "summary.json").read_text())
    assert read == {"a": None, "b": {"c": None, "d": 1.5}}
