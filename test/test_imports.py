"""Each folder imports only what its layer allows, so that data flows one way."""

import ast
import sys
from pathlib import Path

import pytest

import ekf_slam_ros

PACKAGE = Path(ekf_slam_ros.__file__).parent
OWN = {
    "core": set(),
    "sim": {"core"},
    "messages": {"core"},
    "files": {"core", "messages"},
    "analysis": {"core", "sim"},
    "nodes": {"core", "sim", "messages", "files"},
}


def imports(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


def outside(folder):
    return {name[0] for name in imports(folder)} - {"ekf_slam_ros", *sys.stdlib_module_names}


@pytest.mark.parametrize("folder", OWN)
def test_a_folder_imports_only_its_lower_layers(folder):
    used = {name[1] for name in imports(folder) if name[0] == "ekf_slam_ros"}
    assert {name for name in used if (PACKAGE / name).is_dir()} <= OWN[folder] | {folder}


def test_the_core_has_no_ros_no_files_and_no_clock():
    assert outside("core") == {"numpy", "scipy", "geographiclib"}
    assert not {name[0] for name in imports("core")} & {"time", "datetime", "os", "pathlib", "io"}


@pytest.mark.parametrize(("library", "home"), [("rclpy", "nodes"), ("rosbags", "files")])
def test_a_library_has_one_home(library, home):
    assert [folder for folder in [*OWN, "cli"] if library in outside(folder)] == [home]
