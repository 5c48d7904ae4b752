"""RViz's layout, with a view that holds the whole of a simulated world. No ROS here."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import yaml

from ekf_slam_ros.sim.world import World

VIEW = 800 + 600j  # pixels that are left of the layout's window, beside its panels
MARGIN = 1.15  # for the labels, and for a map that has drifted
ARROW = ("Shaft Length", "Shaft Radius", "Head Length", "Head Radius")


def fitted_to(world: World, layout: Path) -> str:
    """Return a layout whose view stands still over a world, where the shipped one follows."""
    content = yaml.safe_load(layout.read_text(encoding="utf-8"))
    manager = content["Visualization Manager"]
    view, (centre, size) = manager["Views"]["Current"], _extent(world)
    scale = min(VIEW.real / size.real, VIEW.imag / size.imag) / MARGIN  # pixels per metre
    pose = next(display for display in manager["Displays"] if display["Name"] == "Pose")
    pose.update({name: pose[name] * view["Scale"] / scale for name in ARROW})
    view.update({"Target Frame": "<Fixed Frame>", "Scale": scale})
    view.update(X=centre.real, Y=centre.imag)
    return yaml.safe_dump(content, sort_keys=False)


def _extent(world: World) -> tuple[complex, complex]:
    """Return the centre and the size of a box round the route, the landmarks and the walls."""
    scattered = world.landmarks
    beside = max(
        1.0,
        scattered.farthest if scattered.count else 0.0,
        scattered.nearest if scattered.cone_pairs else 0.0,
    )
    route = world.spline().points
    fixed = [row[:2] for row in (*world.points, *world.walls)] + [row[2:] for row in world.walls]
    corners = [route + beside * (1 + 1j), route - beside * (1 + 1j), [complex(*p) for p in fixed]]
    points = np.concatenate(corners)
    low, high = (complex(pick(points.real), pick(points.imag)) for pick in (np.min, np.max))
    return (low + high) / 2, high - low
