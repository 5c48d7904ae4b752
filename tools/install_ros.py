"""Put real rclpy into the running virtual environment, or say why this machine cannot have it.

The reason is kept in the environment's ``no-ros.txt``, for the demo and the tests to repeat.
"""

from __future__ import annotations

import platform
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

TOOLS = Path(__file__).parent


def obstacle() -> str | None:
    """Return what keeps the wheels from working here, if anything does."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return f"the ROS wheels need Linux x86_64, not {platform.system()} {platform.machine()}"
    if sys.version_info[:2] > (3, 13):
        return f"the ROS wheels need Python 3.10 to 3.13, not {platform.python_version()}"
    missing = [tool for tool in ("cmake", "c++") if not shutil.which(tool)]
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        missing.append("Python's headers")
    if missing:
        return (
            f"generating tf2_msgs needs {' and '.join(missing)} "
            "(on Debian or Ubuntu: apt install cmake g++ python3-dev)"
        )
    return None


def install(distro: str) -> str | None:
    """Install the wheels and generate the missing messages. Return the reason for a failure."""
    pins = TOOLS / "requirements" / f"{distro}.txt"
    print(f"Installing the ROS 2 {distro} wheels", flush=True)
    if subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", "-r", pins]):
        return "pip could not install the ROS wheels"
    if subprocess.call([sys.executable, TOOLS / "interfaces.py", "tf2_msgs"]):
        return "tf2_msgs could not be generated"
    return None


def main() -> None:
    note = Path(sys.prefix, "no-ros.txt")
    note.unlink(missing_ok=True)
    if reason := obstacle() or install(sys.argv[1]):
        note.write_text(f"{reason}; to try again, remove {Path(sys.prefix).name}")
        print(f"No ROS: {reason}.\nThe demo will run in one process, and the node tests will skip.")


if __name__ == "__main__":
    main()
