"""What RViz draws: landmarks, sightings and the path. Messages are costly, so they are reused."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ekf_slam_ros.core.estimates import Innovations, Landmark, PoseEstimate
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.nodes import conversions, topics

DETAILED = 300
"""So many landmarks, those nearest to the robot, get an id and an ellipse. All get a point."""
SIGMAS = math.sqrt(5.991)  # 95 % in two dimensions
THINNEST = 0.002  # m; RViz rejects a scale of zero
FIXES_SHOWN = 300
PATH_STEP = 0.05  # m
SMALLEST_DOT, LARGEST_DOT = 0.15, 1.5  # m
AFTERGLOW = 0.5  # s for which a ray stays, so that a radar or a second camera does not flicker


class LandmarkMarkers:
    """Draws a map as points, ids and covariance ellipses."""

    def __init__(self, frame: str) -> None:
        # A stamp of zero means the newest transform, so that a latched map never goes out of date.
        self._header = Header(frame_id=frame)
        # Starting with this leaves no ghosts, even for a subscriber that missed a message.
        self._clear = Marker(header=self._header, action=Marker.DELETEALL)
        self._dots = dots(self._header, "points", SMALLEST_DOT, ColorRGBA(r=1.0, g=0.55, a=1.0))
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

        places = np.array([complex(landmark.x, landmark.y) for landmark in landmarks])
        size = dot_size(places)
        _resize(self._dots, size)
        distances = np.abs(places - robot)
        for slot, index in enumerate(np.sort(np.argsort(distances)[:DETAILED]).tolist()):
            markers.markers.extend(self._detail(slot, landmarks[index], size))
        return markers

    def _detail(self, slot: int, landmark: Landmark, size: float) -> tuple[Marker, Marker]:
        """Return the id and the ellipse. Markers are numbered by slot, as ids can be anything."""
        if slot == len(self._details):
            self._details.append(self._new_detail(slot))
        text, ellipse = self._details[slot]
        text.text = str(landmark.id)
        conversions.place(text.pose, landmark.x, landmark.y + 2 * size, 0.0)
        text.scale.z = 1.7 * size
        major, minor, angle = _axes(*landmark.covariance.ravel().tolist())
        conversions.place(ellipse.pose, landmark.x, landmark.y, angle)
        ellipse.scale.x = max(2 * SIGMAS * major, THINNEST)
        ellipse.scale.y = max(2 * SIGMAS * minor, THINNEST)
        return text, ellipse

    def _new_detail(self, slot: int) -> tuple[Marker, Marker]:
        text = Marker(header=self._header, ns="ids", id=slot, type=Marker.TEXT_VIEW_FACING)
        text.color = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
        _resize(text, 0.25)
        text.pose.position.z = 0.2
        ellipse = Marker(header=self._header, ns="ellipses", id=slot, type=Marker.CYLINDER)
        ellipse.color = ColorRGBA(r=1.0, g=0.55, a=0.35)
        ellipse.scale.z = 0.01
        return text, ellipse


def dots(header: Header, namespace: str, size: float, color: ColorRGBA) -> Marker:
    """Return a marker that draws a sphere at each of its points."""
    marker = Marker(header=header, ns=namespace, type=Marker.SPHERE_LIST, color=color)
    _resize(marker, size)
    return marker


def dot_size(places: Array) -> float:
    """Return a size that suits the spacing of some points, since sparse maps are seen from afar."""
    if not len(places):
        return SMALLEST_DOT
    spacing = math.sqrt(np.ptp(places.real) * np.ptp(places.imag) / len(places))
    return min(max(spacing / 20, SMALLEST_DOT), LARGEST_DOT)


def _resize(marker: Marker, size: float) -> None:
    marker.scale.x = marker.scale.y = marker.scale.z = size


def _axes(xx: float, xy: float, yx: float, yy: float) -> tuple[float, float, float]:
    """Return a covariance's larger and smaller standard deviation, and the larger's direction."""
    mean, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    major, minor = (math.sqrt(max(mean + side * spread, 0.0)) for side in (1, -1))
    return major, minor, math.atan2(xy + yx, xx - yy) / 2


class Rays:
    """Lines from the robot to the landmarks that it has just matched, whatever the detector."""

    def __init__(self, node: Node, topic: str, frame: str) -> None:
        self._publisher = topics.publisher(node, Marker, topic, 1)
        self._marker = Marker(header=Header(frame_id=frame), ns="sightings", type=Marker.LINE_LIST)
        self._marker.color = ColorRGBA(r=1.0, g=0.3, b=0.3, a=0.7)
        self._drawn: dict[Label, complex] = {}
        self._new: deque[Innovations] = deque(maxlen=100)
        self._seen_at: dict[Label, float] = {}

    def aim_at(self, landmarks: Sequence[Landmark]) -> None:
        """Take the map as it was drawn, since asking the filter at each scan would be costly."""
        self._drawn = {landmark.id: complex(landmark.x, landmark.y) for landmark in landmarks}

    def add(self, innovations: Innovations) -> None:
        """Note the matches of a scan."""
        self._new.append(innovations)

    def clear(self) -> None:
        """Forget the matches with a map that is gone."""
        self._new.clear()
        self._drawn, self._seen_at = {}, {}

    def publish(self, robot: PoseEstimate | None) -> None:
        """Send the rays, if anyone listens. Without a pose there are none."""
        if self._publisher.get_subscription_count():
            ends = self._ends(robot.t) if robot else []
            marker, start = self._marker, complex(robot.x, robot.y) if robot else 0j
            marker.action = Marker.ADD if ends else Marker.DELETE
            marker.scale.x = max([0.02, *(abs(end - start) / 200 for end in ends)])
            marker.points[:] = conversions.points(
                [(point.real, point.imag) for end in ends for point in (start, end)]
            )
            self._publisher.publish(marker)
        self._new.clear()

    def _ends(self, now: float) -> list[complex]:
        recent = {name: t for name, t in self._seen_at.items() if now - t < AFTERGLOW}
        for scan in self._new:
            recent.update(dict.fromkeys(itertools.compress(scan.ids, scan.used), now))
        self._seen_at = {name: t for name, t in recent.items() if name in self._drawn}
        return [self._drawn[name] for name in self._seen_at][:DETAILED]


class FixDots:
    """The latest satellite fixes, used or not, so that a jump or an offset can be seen."""

    def __init__(self, node: Node, topic: str, frame: str) -> None:
        self._publisher = topics.publisher(node, Marker, topic, 1)
        self._marker = dots(
            Header(frame_id=frame), "fixes", 0.3, ColorRGBA(r=0.8, b=1.0, g=0.4, a=0.8)
        )
        self._points: deque[Point] = deque(maxlen=FIXES_SHOWN)

    def add(self, place: complex) -> None:
        """Show one more."""
        self._points.append(Point(x=place.real, y=place.imag))

    def clear(self) -> None:
        """Forget them all."""
        self._points.clear()

    def publish(self) -> None:
        """Send the dots, if anyone listens."""
        if self._publisher.get_subscription_count():
            self._marker.action = Marker.ADD if self._points else Marker.DELETE
            self._marker.points[:] = self._points
            self._publisher.publish(self._marker)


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
