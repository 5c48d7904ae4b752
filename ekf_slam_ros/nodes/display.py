"""What RViz draws: the landmarks and the path. Messages are costly, so they are reused."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.nodes import conversions, topics

DETAILED = 300
"""So many landmarks, those nearest to the robot, get an id and an ellipse. All get a point."""
SIGMAS = math.sqrt(5.991)  # 95 % in two dimensions
THINNEST = 0.002  # m; RViz rejects a scale of zero
PATH_STEP = 0.05  # m


class LandmarkMarkers:
    """Draws a map as points, ids and covariance ellipses."""

    def __init__(self, frame: str) -> None:
        # A stamp of zero means the newest transform, so that a latched map never goes out of date.
        self._header = Header(frame_id=frame)
        # Starting with this leaves no ghosts, even for a subscriber that missed a message.
        self._clear = Marker(header=self._header, action=Marker.DELETEALL)
        self._dots = dots(self._header, "points", 0.15, ColorRGBA(r=1.0, g=0.55, a=1.0))
        self._points: list[Point] = []
        self._details: list[tuple[Marker, Marker]] = []

    def draw(self, landmarks: Sequence[Landmark], robot: complex) -> MarkerArray:
        """Return markers that replace all earlier ones. They are valid until the next call."""
        markers = MarkerArray(markers=[self._clear])
        if not landmarks:
            return markers
        self._points += [Point() for _ in range(len(landmarks) - len(self._points))]
        del self._points[len(landmarks) :]
        for point, landmark in zip(self._points, landmarks, strict=True):
            point.x, point.y = float(landmark.x), float(landmark.y)
        self._dots.points[:] = self._points  # Assigning would check every point's type.
        markers.markers.append(self._dots)

        distances = [abs(complex(landmark.x, landmark.y) - robot) for landmark in landmarks]
        for slot, index in enumerate(np.sort(np.argsort(distances)[:DETAILED]).tolist()):
            markers.markers.extend(self._detail(slot, landmarks[index]))
        return markers

    def _detail(self, slot: int, landmark: Landmark) -> tuple[Marker, Marker]:
        """Return the id and the ellipse. Markers are numbered by slot, as ids can be anything."""
        if slot == len(self._details):
            self._details.append(self._new_detail(slot))
        text, ellipse = self._details[slot]
        text.text = str(landmark.id)
        conversions.place(text.pose, landmark.x, landmark.y + 0.3, 0.0)
        major, minor, angle = _axes(*landmark.covariance.ravel().tolist())
        conversions.place(ellipse.pose, landmark.x, landmark.y, angle)
        ellipse.scale.x = max(2 * SIGMAS * major, THINNEST)
        ellipse.scale.y = max(2 * SIGMAS * minor, THINNEST)
        return text, ellipse

    def _new_detail(self, slot: int) -> tuple[Marker, Marker]:
        text = Marker(header=self._header, ns="ids", id=slot, type=Marker.TEXT_VIEW_FACING)
        text.color = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
        text.scale.x = text.scale.y = text.scale.z = 0.25
        text.pose.position.z = 0.2
        ellipse = Marker(header=self._header, ns="ellipses", id=slot, type=Marker.CYLINDER)
        ellipse.color = ColorRGBA(r=1.0, g=0.55, a=0.35)
        ellipse.scale.z = 0.01
        return text, ellipse


def dots(header: Header, namespace: str, size: float, color: ColorRGBA) -> Marker:
    """Return a marker that draws a sphere at each of its points."""
    marker = Marker(header=header, ns=namespace, type=Marker.SPHERE_LIST, color=color)
    marker.scale.x = marker.scale.y = marker.scale.z = size
    return marker


def _axes(xx: float, xy: float, yx: float, yy: float) -> tuple[float, float, float]:
    """Return a covariance's larger and smaller standard deviation, and the larger's direction."""
    mean, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    major, minor = (math.sqrt(max(mean + side * spread, 0.0)) for side in (1, -1))
    return major, minor, math.atan2(xy + yx, xx - yy) / 2


class Trail:
    """A path of bounded length, which grows only while the robot moves."""

    def __init__(self, node: Node, topic: str, frame: str, length: int) -> None:
        self._publisher = topics.publisher(node, Path, topic, 1)
        self._frame = frame
        self._poses: deque[PoseStamped] = deque(maxlen=length)
        self._t = 0.0

    def add(self, t: float, pose: Pose) -> None:
        """Extend the path."""
        self._t = t
        last = self._poses[-1].pose.position if self._poses else None
        if last is None or math.hypot(pose.x - last.x, pose.y - last.y) >= PATH_STEP:
            self._poses.append(conversions.stamped_pose(t, self._frame, pose))

    def clear(self) -> None:
        """Forget the path."""
        self._poses.clear()

    def publish(self) -> None:
        """Send the path, if anyone listens."""
        if self._t and self._publisher.get_subscription_count():
            path = Path(header=conversions.header(self._t, self._frame))
            path.poses.extend(self._poses)
            self._publisher.publish(path)
