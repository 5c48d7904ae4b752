"""One small adapter for each type of detector message. `SUPPORTED` lists them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.messages import poles
from ekf_slam_ros.messages.clouds import read_cloud
from ekf_slam_ros.messages.frames import Placement
from ekf_slam_ros.messages.labels import label
from ekf_slam_ros.messages.sightings import Sightings, spherical

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
LASER_SCAN = "sensor_msgs/msg/LaserScan"
APRILTAGS = "apriltag_msgs/msg/AprilTagDetectionArray"
LONGEST_SWEEP = 2.0  # seconds; a driver that claims more has its beam time wrong


class Detector(NamedTuple):
    """How to read one type of message."""

    read: Callable[[Any, Parameters], Sightings]
    camera: bool = False
    """Whether it reports in optical axes: z forward, x right, y down."""


def _point_cloud(cloud: Any, parameters: Parameters) -> Sightings:
    return read_cloud(cloud)


def _laser_scan(scan: Any, parameters: Parameters) -> Sightings:
    ranges = np.array(scan.ranges, dtype=float)
    if not (math.isfinite(scan.angle_min) and 0 < abs(scan.angle_increment) < math.pi):
        raise SlamError("the scan's angle_min or angle_increment is not valid.")
    angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
    ranges[(ranges < scan.range_min) | (ranges >= (scan.range_max or math.inf))] = math.inf
    if not parameters.scan.min_intensity:
        distances, bearings, beams = poles.poles(angles, ranges, parameters.scan)
    elif len(scan.intensities) == len(ranges):
        intensities = np.asarray(scan.intensities)
        distances, bearings, beams = poles.reflectors(angles, ranges, intensities, parameters.scan)
    else:
        raise SlamError("the scan has no intensities. Set scan.min_intensity to 0 to use shape.")
    timed = 0 < abs(scan.time_increment) * len(ranges) < LONGEST_SWEEP
    delays = beams * scan.time_increment if timed else None
    return Sightings(np.column_stack([distances, bearings]), delays=delays)


def _apriltags(array: Any, parameters: Parameters) -> Sightings:
    """Return the tags with no positions yet: those come on ``/tf``."""
    ids = [f"{tag.family}:{tag.id}" for tag in array.detections]
    return Sightings(np.full((len(ids), 3), math.nan), ids)


def _isaac_apriltags(array: Any, parameters: Parameters) -> Sightings:
    tags = array.detections
    ids = (f"{tag.family}:{tag.id}" for tag in tags)
    return _at((tag.pose.pose.pose.position for tag in tags), ids)


def _aruco_opencv(detection: Any, parameters: Parameters) -> Sightings:
    markers = detection.markers
    return _at((m.pose.position for m in markers), (m.marker_id for m in markers))


def _ros2_aruco(markers: Any, parameters: Parameters) -> Sightings:
    if len(markers.poses) != len(markers.marker_ids):
        raise SlamError("poses and marker_ids differ in length.")
    return _at((pose.position for pose in markers.poses), map(int, markers.marker_ids))


def _aruco_ros(array: Any, parameters: Parameters) -> Sightings:
    return _at((m.pose.pose.position for m in array.markers), (m.id for m in array.markers))


def _objects(array: Any, parameters: Parameters) -> Sightings:
    found = array.detections
    seen = _at((d.bbox.center.position for d in found), (getattr(d, "id", None) for d in found))
    return seen._replace(signatures=[label(_likeliest_class(d.results)) for d in found])


def _likeliest_class(results: Any) -> object:
    # Before Galactic, a result held its class as `id`, beside its score.
    hypotheses = [getattr(result, "hypothesis", result) for result in results]
    best = max(hypotheses, key=lambda hypothesis: hypothesis.score, default=None)
    return getattr(best, "class_id", getattr(best, "id", None))


def _cartographer(message: Any, parameters: Parameters) -> Sightings:
    entries = message.landmarks if hasattr(message, "landmarks") else message.landmark  # older
    return _at(
        (e.tracking_from_landmark_transform.position for e in entries), (e.id for e in entries)
    )


def _mrpt(observation: Any, parameters: Parameters) -> Sightings:
    found, pose = observation.sensed_data, observation.sensor_pose_on_robot
    seen = _towards((d.range, d.yaw, -d.pitch) for d in found)  # MRPT's pitch is downwards.
    mount = Placement.of(pose.position, pose.orientation)
    stated = mount is not None and any(mount.position + mount.rotation[:3])
    ids = [label(d.id) for d in found]
    return seen._replace(ids=ids, base_from_sensor=mount if stated else None)


def _landmark_array(array: Any, parameters: Parameters) -> Sightings:
    seen = _towards((landmark.range, landmark.bearing, 0.0) for landmark in array.landmarks)
    return seen._replace(ids=[label(landmark.id) for landmark in array.landmarks])


def _radar(scan: Any, parameters: Parameters) -> Sightings:
    return _towards((echo.range, echo.azimuth, echo.elevation) for echo in scan.returns)


def _pose_array(array: Any, parameters: Parameters) -> Sightings:
    return _at(pose.position for pose in array.poses)


def _at(positions: Iterable[Any], ids: Iterable[object] | None = None) -> Sightings:
    rows = np.array([(point.x, point.y, point.z) for point in positions], dtype=float)
    return Sightings(rows.reshape(-1, 3), None if ids is None else list(map(label, ids)))


def _towards(directions: Iterable[tuple[float, float, float]]) -> Sightings:
    """Return sightings from rows of (range, bearing, elevation)."""
    rows = np.array(list(directions), dtype=float).reshape(-1, 3)
    return Sightings(spherical(*rows.T) if rows[:, 2].any() else rows[:, :2])


SUPPORTED = {
    POINT_CLOUD: Detector(_point_cloud),
    LASER_SCAN: Detector(_laser_scan),
    APRILTAGS: Detector(_apriltags, camera=True),
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": Detector(_isaac_apriltags, True),
    "aruco_opencv_msgs/msg/ArucoDetection": Detector(_aruco_opencv, camera=True),
    "ros2_aruco_interfaces/msg/ArucoMarkers": Detector(_ros2_aruco, camera=True),
    "aruco_msgs/msg/MarkerArray": Detector(_aruco_ros, camera=True),
    "vision_msgs/msg/Detection3DArray": Detector(_objects),
    "cartographer_ros_msgs/msg/LandmarkList": Detector(_cartographer),
    "mrpt_msgs/msg/ObservationRangeBearing": Detector(_mrpt),
    "landmark_msgs/msg/LandmarkArray": Detector(_landmark_array),
    "radar_msgs/msg/RadarScan": Detector(_radar),
    "geometry_msgs/msg/PoseArray": Detector(_pose_array),
}


def unsupported(topic: str, type_name: str) -> str:
    """Say that a topic's type is not a known detector's, and which are."""
    return (
        f"{topic} has the type {type_name}, which is not supported. "
        f"The supported detections are {', '.join(SUPPORTED)}."
    )
