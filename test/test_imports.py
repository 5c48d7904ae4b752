"""Each folder imports only what its layer allows, so that data flows one way."""

import ast
import graphlib
import sys
from collections import Counter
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
INNER = {
    "core/models": set(),
    "core/timing": {"models"},
    "core/mapping": {"models"},
    "core/ekf": {"models"},
    "core/health": {"models", "mapping"},
    "core/tracking": {"models", "mapping", "ekf", "health"},
    "core/fastslam": {"models", "mapping"},
    "core/smoother": {"models", "mapping"},
    "core/storage": {"models", "timing", "mapping", "ekf", "health", "tracking", "fastslam"},
    "analysis/scoring": set(),
    "analysis/refining": {"scoring"},
    "analysis/tuning": {"scoring", "refining"},
    "analysis/report": {"scoring", "refining"},
}
NODES = {
    path: list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    for path in PACKAGE.rglob("*.py")
}


def imports_of(path):
    for node in NODES[path]:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def imports(folder):
    return [name for path in (PACKAGE / folder).rglob("*.py") for name in imports_of(path)]


def outside(folder):
    return {name[0] for name in imports(folder)} - {"ekf_slam_ros", *sys.stdlib_module_names}


@pytest.mark.parametrize("folder", OWN)
def test_a_folder_imports_only_its_lower_layers(folder):
    used = {name[1] for name in imports(folder) if name[0] == "ekf_slam_ros"}
    assert {name for name in used if (PACKAGE / name).is_dir()} <= OWN[folder] | {folder}


@pytest.mark.parametrize("layer", ["core", "analysis"])
def test_an_inner_folder_imports_only_its_lower_ones(layer):
    folders = {path.parent.name for path in (PACKAGE / layer).glob("*/__init__.py")}
    for folder in folders:
        own = [name for name in imports(f"{layer}/{folder}") if name[:2] == [PACKAGE.name, layer]]
        assert {name[2] for name in own} & folders <= INNER[f"{layer}/{folder}"] | {folder}, folder


@pytest.mark.parametrize("folder", ["models", "timing", "mapping", "ekf", "smoother"])
def test_the_lower_folders_know_of_no_filter(folder):
    assert not {"filter", "estimator"} & {
        part for name in imports(f"core/{folder}") for part in name
    }


def test_no_imports_run_in_a_circle():
    def modules(path):
        for name in imports_of(path):
            for parts in name, name[:-1] or name:
                yield PACKAGE.parent.joinpath(*parts).with_suffix(".py")

    graph = {path: set(modules(path)) & set(NODES) for path in NODES}
    assert PACKAGE / "core/ekf/belief.py" in graph[PACKAGE / "core/ekf/equations.py"]
    graphlib.TopologicalSorter(graph).prepare()  # It raises, and names the circle.


def test_no_two_classes_share_a_name():
    classes = (node for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, n in Counter(node.name for node in classes).items() if n > 1] == []


def test_the_core_has_no_ros_no_files_and_no_clock():
    assert outside("core") == {"numpy", "scipy", "geographiclib"}
    assert not {name[0] for name in imports("core")} & {"time", "datetime", "os", "pathlib", "io"}


@pytest.mark.parametrize(("library", "home"), [("rclpy", "nodes"), ("rosbags", "files")])
def test_a_library_has_one_home(library, home):
    assert [folder for folder in [*OWN, "cli"] if library in outside(folder)] == [home]
