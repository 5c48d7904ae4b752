"""What a robot without ``rosbags`` is told to type."""

import shlex
import sys

import numpy as np
import pytest

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.bags import needing_rosbags


@pytest.mark.parametrize("system", [True, False])
def test_the_install_line_passes_pep_668_and_keeps_numpy(system, monkeypatch):
    monkeypatch.setattr(sys, "base_prefix", sys.prefix if system else "elsewhere")
    with pytest.raises(SlamError) as refusal, needing_rosbags():
        raise ImportError("No module named 'rosbags'")
    words = shlex.split(str(refusal.value).partition("with: ")[2])
    assert words[-2:] == ["rosbags>=0.11.9", f"numpy=={np.__version__}"]
    assert (words[0] == "PIP_BREAK_SYSTEM_PACKAGES=1") == system
    assert ("--user" in words) == system  # A virtual environment refuses it.
