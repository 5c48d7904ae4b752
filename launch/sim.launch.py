"""The simulator, the SLAM node with the parameters that suit its world, and RViz."""

from ekf_slam_ros.files.shipped import shipped
from ekf_slam_ros.nodes import launching

ARGUMENTS = {
    "world": ("room", f"One of {', '.join(shipped('world'))}; or a file."),
    "seed": ("0", "Seed of the simulator's random numbers."),
    "speed": ("1.0", "Simulated seconds for each real one."),
    **launching.COMMON,
}


def actions(arguments):
    options = {name: arguments[name] for name in ("world", "seed", "speed")}
    simulator = launching.node("simulator_node", arguments, {**options, "wait": "60"}, False)
    return [simulator, *launching.slam_and_rviz(arguments, use_sim_time=True)]


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
