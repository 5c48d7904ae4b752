"""``make demo``, in a folder of its own that borrows the environment of this run."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ekf_slam_ros.files.maps import read_map
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml

CHECKOUT = Path(__file__).resolve().parents[1]


@pytest.mark.skipif(not Path(sys.prefix, "ready").exists(), reason="make did not build this Python")
def test_make_demo_maps_the_room(tmp_path):
    shutil.copy(CHECKOUT / "Makefile", tmp_path)
    (tmp_path / "tools").symlink_to(CHECKOUT / "tools")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    command = ["make", "--old-file=.venv/ready", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert ("as two processes" in done.stdout) != Path(sys.prefix, "no-ros.txt").exists()

    result = tmp_path / "out" / "demo"
    points = read_yaml(locate("world", "room"))["points"]
    mapped = {mark.id: complex(mark.x, mark.y) for mark in read_map(result / "map.yaml")}
    assert sorted(mapped) == list(range(len(points)))
    assert max(abs(mapped[name] - complex(*map(float, points[name]))) for name in mapped) < 0.5
    assert json.loads((result / "summary.json").read_text())["health"]["state"] == "good"
    assert "<script" in (result / "report.html").read_text(encoding="utf-8")
    assert "report.html" in done.stdout
