"""The nodes' ROS parameters, checked against their tables and read-only once declared."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from ekf_slam_ros.core import settings
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import TABLE, Parameters
from ekf_slam_ros.files.parameter_files import (
    EVERY_NODES_OWN,
    ForOtherNodesError,
    asks_for_sim_time,
    read_parameters,
)
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.nodes.options import Sources, allowed
from ekf_slam_ros.sim.world import World

FIX_TOPIC = "fix"


def slam_parameters(node: Node) -> Parameters:
    """Declare the SLAM node's parameters, and return them.

    Each layer overrides those before it: defaults, world, preset, params_file, ROS parameters.
    """
    own = settings.table(Sources)
    given = overrides(node, {**TABLE, **own})
    sources = settings.apply(Sources(), {name: given.pop(name) for name in own if name in given})
    layers = []
    if sources.world:
        layers.append(_suited_to(read_world(sources.world), node))
    if sources.preset:
        layers.append(read_parameters(locate("preset", sources.preset)))
    if sources.params_file:
        layers.append(_from_file(node, sources.params_file))
    parameters = Parameters.of(*layers, given)
    declare(node, sources)
    declare(node, parameters)
    return parameters


def overrides(node: Node, table: Mapping[str, settings.Setting]) -> dict[str, object]:
    """Return the parameters that the node was started with, and refuse a misspelt name."""
    given = {}
    # The public way to these, declaring them all automatically, raises on an empty list.
    for name, parameter in node._parameter_overrides.items():
        if name.partition(".")[0] in EVERY_NODES_OWN:
            continue
        if name.lower() not in table:
            raise SlamError(settings.unknown_name(name, [*table, "use_sim_time"]))
        # ROS passes an empty list as no value.
        given[name.lower()] = [] if parameter.value is None else parameter.value
    return given


def declare(node: Node, group: Any) -> None:
    """Declare a group of settings with the values in effect, for ``ros2 param``."""
    kind: type = type(group)
    table = settings.table(kind)
    rows = [
        (name, value, _descriptor(table[name])) for name, value in settings.values(group).items()
    ]
    node.declare_parameters("", rows, ignore_override=True)


def read_world(name: str) -> World:
    """Return a shipped world, or the one in the user's file."""
    path = locate("world", name)
    return World.of(read_yaml(path), path)


def _from_file(node: Node, path: str) -> dict[str, object]:
    """Return what a file gives this node. One that a bring-up handed down may give it nothing."""
    name = f"{node.get_namespace().rstrip('/')}/{node.get_name()}"
    try:
        values = read_parameters(path, name)
    except ForOtherNodesError:
        node.get_logger().info(f"Passing over {path}, which has no parameters for {name}.")
        return {}
    if asks_for_sim_time(path, name):  # As ROS would for its own parameter files.
        node.set_parameters([Parameter("use_sim_time", value=True)])
    return values


def _descriptor(row: settings.Setting) -> ParameterDescriptor:
    return ParameterDescriptor(
        description=row.description,
        additional_constraints=f"{allowed(row)} {row.unit}".strip(),
        read_only=True,
        dynamic_typing=True,
    )


def _suited_to(world: World, node: Node) -> dict[str, object]:
    """Return the parameters for a simulated world, with the topics that its simulator uses."""
    motion, sensing = simulator_topics(world)
    saves = f"{TABLE['save.directory'].default}/simulated"  # Apart from a real robot's maps.
    saves += node.resolve_topic_name("/tf").rpartition("/")[0]  # And from other simulated robots'.
    topics = {"odom_topic": motion, "detection_topics": [sensing]}
    topics |= {"gnss.topic": FIX_TOPIC} if world.gnss.rate else {}
    return {**topics, "save.directory": saves, **world.settings()}


def simulator_topics(world: World) -> tuple[str, str]:
    """Return the topics on which the simulator sends this world's motion and its sensing."""
    return (
        "joint_states" if world.motion.model == "guided" else "odom",
        "scan" if world.sensor.model == "lidar" else "detections",
    )
