"""The shipped RViz layout, and the view that is fitted to a world."""

from pathlib import Path

import pytest
import yaml

from ekf_slam_ros.files.shipped import shipped
from ekf_slam_ros.nodes import rviz_layout
from ekf_slam_ros.nodes.configuration import read_world
from ekf_slam_ros.sim.simulation import Simulation

LAYOUT = Path(__file__).parents[2] / "rviz" / "ekf_slam.rviz"


@pytest.mark.parametrize("name", shipped("world"))
def test_the_view_holds_the_route_and_the_landmarks_and_little_else(name):
    world = read_world(name)
    layout = yaml.safe_load(rviz_layout.fitted_to(world, LAYOUT))
    view = layout["Visualization Manager"]["Views"]["Current"]
    points = [
        *world.spline().points,
        *(complex(*p) for p in Simulation(world, 1).landmarks.values()),
    ]
    pixels = [(point - complex(view["X"], view["Y"])) * view["Scale"] for point in points]
    half = rviz_layout.VIEW / 2
    assert 0.6 < max(max(abs(p.real) / half.real, abs(p.imag) / half.imag) for p in pixels) < 1
    assert view["Target Frame"] == "<Fixed Frame>"


def test_the_shipped_view_follows_the_robot_and_leaves_the_detectors_topic_alone():
    manager = yaml.safe_load(LAYOUT.read_text())["Visualization Manager"]
    topics = {display["Topic"]["Value"] for display in manager["Displays"] if "Topic" in display}
    assert "sightings" in topics
    assert "detections" not in topics
    assert manager["Views"]["Current"]["Target Frame"] == "base_link"
