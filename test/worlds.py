"""The shipped worlds, as the tests use them."""

from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.sim.world import World


def shipped_world(name, changes=None):
    return World.of(read_yaml(locate("world", name))).changed(changes or {})


def events_of(recording):
    return list(recording.events(Parameters.of(recording.settings), Tally()))
