"""A bag played in real time, beside the SLAM node and RViz."""

from launch.actions import ExecuteProcess

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.parameter_files import read_parameters, write_parameters
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import expanded
from ekf_slam_ros.nodes import launching

ARGUMENTS = {
    "bag": (None, "The bag's folder or file."),
    "rate": ("1.0", "Speed of the playback."),
    "delay": ("5.0", "Seconds before the first message, in which the node finds the topics."),
    **launching.INPUTS,
    **launching.COMMON,
}


def layered_preset(bag, preset):
    """Return the preset, laid over the parameters that `ekf-slam convert` left in a bag."""
    metadata, own = bag / "metadata.yaml", bag / "params.yaml"
    converted = metadata.is_file() and launching.PACKAGE.encode() in metadata.read_bytes()
    if not (converted and own.is_file()):
        return preset
    if not preset:
        return str(own)
    both = launching.scratch_file("preset.yaml")
    write_parameters(both, read_parameters(own) | read_parameters(locate("preset", preset)))
    return str(both)


def actions(arguments):
    bag = expanded(arguments["bag"]).absolute()
    if not bag.exists():
        raise SlamError(f"There is no bag {bag}. Check the path.")
    arguments = {**arguments, "preset": layered_preset(bag, arguments["preset"])}
    command = ["ros2", "bag", "play", str(bag), "--rate", arguments["rate"]]
    command += ["--delay", arguments["delay"], "--clock"]
    watched = launching.shows_rviz(arguments)

    def after_playing(event, context):
        """Leave the map on the screen if there is one; else stop, which saves it."""
        return None if watched and event.returncode == 0 else launching.end_launch(event, context)

    player = ExecuteProcess(cmd=command, output="screen", on_exit=after_playing)
    return [*launching.slam_and_rviz(arguments, use_sim_time=True), player]


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
