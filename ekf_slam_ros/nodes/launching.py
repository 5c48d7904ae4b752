"""What the three launch files share. Only they import this module."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_prefix,
    get_package_share_directory,
)
from launch.action import Action
from launch.actions import DeclareLaunchArgument, GroupAction, LogInfo, OpaqueFunction, Shutdown
from launch.events.process import ProcessExited
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ekf_slam_ros.core import settings
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.shipped import shipped
from ekf_slam_ros.nodes import rviz_layout
from ekf_slam_ros.nodes.configuration import read_world
from ekf_slam_ros.nodes.main import LAUNCHED

PACKAGE = "ekf_slam_ros"
SAVE_TIMEOUT = "60"  # s that the node may take to save, before launch ends it by force
Arguments = Mapping[str, str]

COMMON = {
    "preset": ("", f"One of {', '.join(shipped('preset'))}; or a file."),
    "slam_params_file": ("", "A parameter file, which overrides the preset."),
    "params_file": ("", "The same, if slam_params_file is empty. Nav2 uses this name too."),
    "namespace": ("", "The namespace of the nodes and their topics."),
    "namespace_tf": ("false", "Put /tf and /tf_static in the namespace too, as Nav2 does."),
    "rviz": ("true", "Start RViz, if it is installed."),
}
INPUTS = {
    "odom": ("", "The odometry topic, if not odom."),
    "detections": ("", "The detectors' topics, joined by commas, if not detections."),
    "gnss": ("", "The NavSatFix topic, to put the map on the Earth."),
    "map_file": ("", "A map or saved state to start from."),
    "mode": ("", "slam, localization or mapping."),
}
_PARAMETER_OF = {
    "odom": "odom_topic",
    "detections": "detection_topics",
    "gnss": "gnss.topic",
    **{name: name for name in ("world", "preset", "params_file", "map_file", "mode")},
    "slam_params_file": "params_file",  # Last, so that it wins.
}


def describe(
    arguments: Mapping[str, tuple[str | None, str]], actions: Callable[[Arguments], list[Action]]
) -> LaunchDescription:
    """Declare arguments from (default, description), and pass their text to ``actions``."""

    def choose(context: LaunchContext) -> list[Action]:
        given = {name: context.launch_configurations[name] for name in arguments}
        # Nav2's bring-up both pushes its namespace and hands it down as an argument.
        pushed = context.launch_configurations.get("ros_namespace") or ""
        if pushed.endswith(f"/{given['namespace']}"):
            given["namespace"] = ""
        return actions(given)

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    # Outside a group, our defaults would replace those of a launch file that is included next.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=choose)])])


def is_true(arguments: Arguments, name: str) -> bool:
    """Return a switch, or refuse it by name."""
    switch = settings.Setting(True, "", "", None, None, ())
    return bool(settings.convert(name, arguments[name], switch))


def shows_rviz(arguments: Arguments) -> bool:
    """Tell whether RViz is both wanted and installed."""
    try:
        return is_true(arguments, "rviz") and bool(get_package_prefix("rviz2"))
    except PackageNotFoundError:
        return False


def scratch_file(name: str) -> Path:
    """Return a path for a file that lasts as long as the launch."""
    folder = tempfile.mkdtemp(prefix=f"{PACKAGE}_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder, name)


def end_launch(event: ProcessExited, context: LaunchContext) -> Shutdown | None:
    """End the launch with a process. Only an exception makes launch's own status non-zero."""
    if context.is_shutdown:
        return None
    if event.returncode:
        raise SlamError(f"{event.process_name} ended with status {event.returncode}: see above.")
    return Shutdown()


def node(executable: str, arguments: Arguments, texts: Arguments, use_sim_time: bool) -> Node:
    """Return one of our nodes. The launch ends with it, so that a refusal is the last word."""
    # Left to itself, launch would read a file named 2024 as a number. The node types the text.
    parameters: dict = {name: ParameterValue(text, value_type=str) for name, text in texts.items()}
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=arguments["namespace"] or None,
        remappings=_remappings(arguments),
        parameters=[{**parameters, "use_sim_time": use_sim_time}],
        additional_env={LAUNCHED: "1"},
        output="screen",
        sigterm_timeout=SAVE_TIMEOUT,
        on_exit=end_launch,
    )


def slam_and_rviz(arguments: Arguments, use_sim_time: bool) -> list[Action]:
    """Return ``slam_node``, and RViz if it is wanted. An empty argument overrides nothing."""
    texts = {to: arguments[name] for name, to in _PARAMETER_OF.items() if arguments.get(name)}
    actions = [node("slam_node", arguments, texts, use_sim_time)]
    if shows_rviz(arguments):
        actions.append(_rviz(arguments, use_sim_time))
    elif is_true(arguments, "rviz"):
        actions.append(LogInfo(msg="Running without RViz: the package rviz2 is not installed."))
    return actions


def _rviz(arguments: Arguments, use_sim_time: bool) -> Node:
    layout = Path(get_package_share_directory(PACKAGE), "rviz", "ekf_slam.rviz")
    if "world" in arguments:
        fitted = rviz_layout.fitted_to(read_world(arguments["world"]), layout)
        layout = scratch_file(layout.name)
        layout.write_text(fitted, encoding="utf-8")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=arguments["namespace"] or None,
        remappings=_remappings(arguments),
        arguments=["-d", str(layout)],
        parameters=[{"use_sim_time": use_sim_time}],
    )


def _remappings(arguments: Arguments) -> list[tuple[str, str]]:
    if not is_true(arguments, "namespace_tf"):
        return []
    own_clock = ["clock"] if "world" in arguments else []  # Each simulator keeps its own time.
    return [(f"/{topic}", topic) for topic in ("tf", "tf_static", *own_clock)]
