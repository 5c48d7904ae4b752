"""Builds the package for colcon and for pip alike."""

from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

NAME = "ekf_slam_ros"


class BuildWithConfig(build_py):
    """Copies the presets and worlds into the Python package, which needs no ROS to find them."""

    def run(self):
        super().run()
        for file in Path("config").glob("*/*.yaml"):
            target = Path(self.build_lib, NAME, file)
            self.mkpath(str(target.parent))
            self.copy_file(str(file), str(target))


def shared(folder, pattern):
    return f"share/{NAME}/{folder}", sorted(str(path) for path in Path(folder).glob(pattern))


setup(
    name=NAME,
    version="1.0.0",
    description="2D landmark SLAM for ROS 2, with a simulator and offline replay",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        "": [f"{depth}*.{kind}" for depth in ("", "*/") for kind in ("html", "js", "css")]
        + [f"{depth}*.msg" for depth in ("", "*/", "*/*/", "*/*/*/")]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        shared("launch", "*.launch.py"),
        shared("rviz", "*.rviz"),
        shared("config", "*.yaml"),
        shared("config/presets", "*.yaml"),
        shared("config/worlds", "*.yaml"),
    ],
    cmdclass={"build_py": BuildWithConfig},
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "PyYAML",
        "matplotlib",
        "tqdm",
        "geographiclib",
        "rosbags>=0.11.9",
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            f"slam_node = {NAME}.nodes.main:slam_node",
            f"simulator_node = {NAME}.nodes.main:simulator_node",
            f"ekf-slam = {NAME}.cli.main:main",
        ]
    },
)
