"""The node tests run on real rclpy over real DDS, or skip with the reason."""

import os
import platform
import sys
from pathlib import Path

import pytest


class NeedsRos(pytest.Module):
    """Skips where there is no ROS. Under CI on Linux x86_64, where it can be had, it fails."""

    def collect(self):
        try:
            import rclpy  # noqa: F401
            import tf2_msgs.msg  # noqa: F401
        except ImportError as error:
            note = Path(sys.prefix, "no-ros.txt")
            reason = f"No ROS: {note.read_text() if note.exists() else error}"
        else:
            return super().collect()
        on_linux = (platform.system(), platform.machine()) == ("Linux", "x86_64")
        if os.environ.get("CI") and on_linux:
            pytest.fail(reason, pytrace=False)
        raise pytest.skip.Exception(reason, allow_module_level=True)


# Humble's pytest 6 names this hook's argument otherwise, and there ROS is at hand anyway.
if hasattr(pytest, "version_tuple"):

    def pytest_pycollect_makemodule(module_path, parent):
        return NeedsRos.from_parent(parent, path=module_path)


@pytest.fixture
def rig(tmp_path):
    from nodes.rig import Rig

    rig = Rig(tmp_path)
    yield rig
    rig.close()
    logs = "\n".join(process.log for process in rig.processes)
    print(logs)
    assert "Traceback" not in logs


@pytest.fixture
def robot(rig):
    from nodes.robot import Robot

    return Robot(rig)
