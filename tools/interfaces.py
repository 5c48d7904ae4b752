"""Generate a ROS message package with the ROS wheels of the running Python."""

from __future__ import annotations

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

PACKAGE_XML = """<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Generated messages.</description>
  <maintainer email="nobody@example.org">ekf_slam_ros</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>geometry_msgs</depend>
  <depend>std_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""
CMAKE_LISTS = """cmake_minimum_required(VERSION 3.20)
project({name})
foreach(package ament_cmake rosidl_default_generators geometry_msgs std_msgs)
  find_package(${{package}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {files} DEPENDENCIES geometry_msgs std_msgs)
ament_package()
"""
PACKAGES = {
    "tf2_msgs": {"TFMessage": "geometry_msgs/TransformStamped[] transforms"},
    # Real detectors' messages, for the node tests.
    "apriltag_msgs": {
        "Point": "float64 x\nfloat64 y",
        "AprilTagDetection": "string family\nint32 id\nint32 hamming\nfloat32 goodness\n"
        "float32 decision_margin\nPoint centre\nPoint[4] corners\nfloat64[9] homography",
        "AprilTagDetectionArray": "std_msgs/Header header\nAprilTagDetection[] detections",
    },
    "landmark_msgs": {
        "Landmark": "int32 id\nint32 hamming\nfloat32 goodness\nfloat32 decision_margin\n"
        "float32 range\nfloat32 bearing",
        "LandmarkArray": "std_msgs/Header header\nLandmark[] landmarks",
    },
    "fiducial_msgs": {
        "FiducialTransform": "int32 fiducial_id\ngeometry_msgs/Transform transform\n"
        "float64 image_error\nfloat64 object_error\nfloat64 fiducial_area",
        "FiducialTransformArray": "std_msgs/Header header\nint32 image_seq\n"
        "FiducialTransform[] transforms",
    },
    "eufs_msgs": {
        "ConeWithCovariance": "geometry_msgs/Point point\nfloat64[4] covariance",
        "ConeArrayWithCovariance": "std_msgs/Header header"
        + "".join(
            f"\nConeWithCovariance[] {kind}_cones"
            for kind in ("blue", "yellow", "orange", "big_orange", "unknown_color")
        ),
    },
    "fs_msgs": {
        "Cone": "geometry_msgs/Point location\nuint8 color\nuint8 BLUE=0\nuint8 YELLOW=1\n"
        "uint8 ORANGE_BIG=2\nuint8 ORANGE_SMALL=3\nuint8 UNKNOWN=4",
        "Track": "Cone[] track",
    },
}


def generate(name: str, messages: dict[str, str]) -> None:
    """Build the messages, and install them into the virtual environment."""
    prefix = sys.prefix
    environment = {
        **os.environ,
        "AMENT_PREFIX_PATH": prefix,
        "CMAKE_PREFIX_PATH": prefix,
        "PATH": f"{prefix}/bin{os.pathsep}{os.environ['PATH']}",
    }
    with tempfile.TemporaryDirectory() as folder:
        source, build = Path(folder), f"{folder}/build"
        (source / "msg").mkdir()
        for message, definition in messages.items():
            (source / "msg" / f"{message}.msg").write_text(definition + "\n")
        files = " ".join(f"msg/{message}.msg" for message in messages)
        (source / "package.xml").write_text(PACKAGE_XML.format(name=name))
        (source / "CMakeLists.txt").write_text(CMAKE_LISTS.format(name=name, files=files))
        options = [
            f"-DCMAKE_INSTALL_PREFIX={prefix}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DBUILD_TESTING=OFF",
        ]
        for step in (
            ["-S", folder, "-B", build, *options],
            ["--build", build, "--parallel", str(os.cpu_count() or 1)],
            ["--install", build],
        ):
            done = subprocess.run(["cmake", *step], env=environment, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{done.stdout[-2000:]}{done.stderr[-4000:]}\nCMake failed on {name}.")


def repair_exports() -> None:
    """Point the wheels' CMake exports at our include folders instead of their build host's."""
    includes = f"{sysconfig.get_path('include')};{np.get_include()}"
    for export in Path(sys.prefix).glob("share/*/cmake/*_generator_pyExport.cmake"):
        text = re.sub(r'"/opt/python/[^"]*"', lambda _: f'"{includes}"', export.read_text())
        export.write_text(text)


if __name__ == "__main__":
    repair_exports()
    for package in sys.argv[1:]:
        print(f"Generating {package}", flush=True)
        generate(package, PACKAGES[package])
