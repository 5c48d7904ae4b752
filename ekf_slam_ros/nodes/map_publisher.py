"""Publishes the map and the path, at times and in pieces that hold up neither scans nor poses."""

from __future__ import annotations

import time
from collections.abc import Iterator

from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from ekf_slam_ros.core.earth import is_on_earth
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.nodes import conversions, display, topics

SHARE = 0.05
"""The most of its time that the node spends here. So a large map comes less often."""


class MapPublisher:
    """A timer makes a round due, and the next scan starts it: then the one after is far off."""

    def __init__(self, node: Node, estimator: Engine) -> None:
        parameters = estimator.parameters
        self._estimator, self._frame = estimator, parameters.map_frame
        self._landmarks = topics.publisher(node, MarkerArray, "landmarks", topics.LATCHED)
        self._cloud = topics.publisher(node, PointCloud2, "landmark_map", topics.LATCHED)
        self._markers = display.LandmarkMarkers(self._frame)
        self.path = display.Trail(node, "path", self._frame, parameters.path_length)
        self.rays = display.Rays(node, "sightings", self._frame)
        self._fixes = display.FixDots(node, "fixes", self._frame) if parameters.gnss.topic else None
        self._go_on = node.create_guard_condition(self._do_a_piece)
        self.is_stale = True
        """Whether there has been input since the last round."""
        self._due, self._datum = False, estimator.datum()
        self.restart()
        topics.steady_timer(node, 1 / parameters.map_rate, self._on_timer)

    def restart(self) -> None:
        """Clear the path, and show a new map at once."""
        self.path.clear()
        self.rays.clear()
        if self._fixes is not None:
            self._fixes.clear()
        self.is_stale = True
        self._start()

    def add_fix(self, fix: Fix) -> None:
        """Show a fix, once the map is on the Earth. The path until then was drawn askew."""
        before, self._datum = self._datum, self._estimator.datum()
        if self._datum != before:
            self.path.clear()
        if self._datum and self._fixes and is_on_earth(fix.latitude, fix.longitude):
            self._fixes.add(self._datum.to_map(fix.latitude, fix.longitude))

    def publish_if_due(self) -> None:
        """Start a round, if the timer has asked for one."""
        if self._due:
            self._start()

    def _on_timer(self) -> None:
        self.publish_if_due()  # No scan has come for a whole period.
        self._due = self._round is None and time.monotonic() >= self._rested_at

    def _start(self) -> None:
        self._round: Iterator[bool] | None = self._pieces()
        self._due, self._rested_at = False, time.monotonic()
        self._go_on.trigger()

    def _do_a_piece(self) -> None:
        if self._round is None:
            return
        started = time.thread_time()
        if next(self._round, False):
            self._go_on.trigger()
        else:
            self._round = None
        self._rested_at += (time.thread_time() - started) / SHARE

    def _pieces(self) -> Iterator[bool]:
        """Publish everything. Other callbacks get their turn at each yield."""
        if self.is_stale:
            self.is_stale = False
            landmarks, pose = self._estimator.landmarks(), self._estimator.pose()
            t, robot = (pose.t, complex(pose.x, pose.y)) if pose else (0.0, 0j)
            yield True
            self._cloud.publish(conversions.landmark_cloud(t, self._frame, landmarks))
            yield True
            markers = self._markers.draw(landmarks, robot)
            yield True
            self._landmarks.publish(markers)
            self.rays.aim_at(landmarks)
            yield True
        self.path.publish()
        if self._fixes is not None:
            self._fixes.publish()
