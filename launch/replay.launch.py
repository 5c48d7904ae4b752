"""A bag played in real time, beside the SLAM node and RViz."""

from launch.actions import ExecuteProcess, Shutdown

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.text import expanded
from ekf_slam_ros.nodes import launching

ARGUMENTS = {
    "bag": (None, "The bag's folder or file."),
    "rate": ("1.0", "Speed of the playback."),
    "delay": ("5.0", "Seconds before the first message, in which the node finds the topics."),
    **launching.INPUTS,
    **launching.COMMON,
}


def own_preset(bag):
    """Return the parameter file that `ekf-slam convert` left in a bag, if it made this one."""
    metadata, parameters = bag / "metadata.yaml", bag / "params.yaml"
    converted = metadata.is_file() and launching.PACKAGE.encode() in metadata.read_bytes()
    return str(parameters) if converted and parameters.is_file() else ""


def actions(arguments):
    bag = expanded(arguments["bag"]).absolute()
    if not bag.exists():
        raise SlamError(f"There is no bag {bag}. Check the path.")
    arguments = {**arguments, "preset": arguments["preset"] or own_preset(bag)}
    command = ["ros2", "bag", "play", str(bag), "--rate", arguments["rate"]]
    command += ["--delay", arguments["delay"], "--clock"]
    watched = launching.is_true(arguments, "rviz")

    def after_playing(event, context):
        """Leave the map on the screen if there is one; else stop, which saves it."""
        return None if watched and event.returncode == 0 else Shutdown()

    player = ExecuteProcess(cmd=command, output="screen", on_exit=after_playing)
    return [*launching.slam_and_rviz(arguments, use_sim_time=True), player]


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
