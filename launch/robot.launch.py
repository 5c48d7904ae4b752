"""The SLAM node on a robot's own odometry and detector."""

from ekf_slam_ros.nodes import launching

ARGUMENTS = {
    **launching.INPUTS,
    **launching.COMMON,
    "rviz": ("false", "Start RViz."),
    "use_sim_time": ("false", "Take the time from /clock."),
}


def actions(arguments):
    return launching.slam_and_rviz(arguments, launching.is_true(arguments, "use_sim_time"))


def generate_launch_description():
    return launching.describe(ARGUMENTS, actions)
