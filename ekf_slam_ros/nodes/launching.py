"""What the three launch files share. Only they import this module."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.action import Action
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ekf_slam_ros.core import settings
from ekf_slam_ros.files.shipped import shipped

PACKAGE = "ekf_slam_ros"
SAVE_TIMEOUT = "60"  # s that the node may take to save, before launch ends it by force
Arguments = Mapping[str, str]

COMMON = {
    "preset": ("", f"One of {', '.join(shipped('preset'))}; or a file."),
    "params_file": ("", "A parameter file, which overrides the preset."),
    "namespace": ("", "The namespace of the nodes and their topics."),
    "rviz": ("true", "Start RViz."),
}
INPUTS = {
    "odom": ("", "The odometry topic, if not odom."),
    "detections": ("", "The detectors' topics, joined by commas, if not detections."),
    "map_file": ("", "A map or saved state to start from."),
    "mode": ("", "slam, localization or mapping."),
}
_PARAMETER_OF = {
    "odom": "odom_topic",
    "detections": "detection_topics",
    **{name: name for name in ("world", "preset", "params_file", "map_file", "mode")},
}


def describe(
    arguments: Mapping[str, tuple[str | None, str]], actions: Callable[[Arguments], list[Action]]
) -> LaunchDescription:
    """Declare arguments from (default, description), and pass their text to ``actions``."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    chosen = OpaqueFunction(
        function=lambda context: actions({n: context.launch_configurations[n] for n in arguments})
    )
    return LaunchDescription([*declared, chosen])


def is_true(arguments: Arguments, name: str) -> bool:
    """Return a switch, or refuse it by name."""
    switch = settings.Setting(True, "", "", None, None, ())
    return bool(settings.convert(name, arguments[name], switch))


def node(executable: str, arguments: Arguments, texts: Arguments, use_sim_time: bool) -> Node:
    """Return one of our nodes. The launch ends with it, so that a refusal is the last word."""
    # Left to itself, launch would read a file named 2024 as a number. The node types the text.
    parameters = {name: ParameterValue(text, value_type=str) for name, text in texts.items()}
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=arguments["namespace"] or None,
        parameters=[{**parameters, "use_sim_time": use_sim_time}],
        output="screen",
        sigterm_timeout=SAVE_TIMEOUT,
        on_exit=Shutdown(),
    )


def slam_and_rviz(arguments: Arguments, use_sim_time: bool) -> list[Action]:
    """Return ``slam_node``, and RViz if it is wanted. An empty argument overrides nothing."""
    texts = {to: arguments[name] for name, to in _PARAMETER_OF.items() if arguments.get(name)}
    actions = [node("slam_node", arguments, texts, use_sim_time)]
    if is_true(arguments, "rviz"):
        layout = Path(get_package_share_directory(PACKAGE), "rviz", "ekf_slam.rviz")
        rviz = Node(
            package="rviz2",
            executable="rviz2",
            namespace=arguments["namespace"] or None,
            arguments=["-d", str(layout)],
            parameters=[{"use_sim_time": use_sim_time}],
        )
        actions.append(rviz)
    return actions
