"""One small adapter for each type whose field names do not say all. `SUPPORTED` lists them."""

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
from ekf_slam_ros.messages.sightings import Sensed, towards

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
LASER_SCAN = "sensor_msgs/msg/LaserScan"
APRILTAGS = "apriltag_msgs/msg/AprilTagDetectionArray"
OBJECTS = "vision_msgs/msg/Detection3DArray"
LONGEST_SWEEP = 2.0  # seconds; a driver that claims more has its beam time wrong
OAK_BOX_DEPTH = 0.01  # what depthai_ros gives as the third size of a box in pixels


class Detector(NamedTuple):
    """How to read one type of message."""

    read: Callable[[Any, Parameters], Sensed]
    camera: bool = False
    """Whether it reports in optical axes: z forward, x right, y down."""


def _point_cloud(cloud: Any, parameters: Parameters) -> Sensed:
    return read_cloud(cloud, parameters)


def _laser_scan(scan: Any, parameters: Parameters) -> Sensed:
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
    rows = np.column_stack([distances, bearings])
    if not timed:
        return Sensed(rows)
    span = (len(ranges) - 1) * scan.time_increment
    return Sensed(rows, delays=beams * scan.time_increment, span=span)


def _apriltags(array: Any, parameters: Parameters) -> Sensed:
    """Return the tags with no positions yet: those come on ``/tf``."""
    ids = [f"{tag.family}:{tag.id}" for tag in array.detections]
    return Sensed(np.full((len(ids), 3), math.nan), ids)


def _isaac_apriltags(array: Any, parameters: Parameters) -> Sensed:
    tags = array.detections
    ids = (f"{tag.family}:{tag.id}" for tag in tags)
    return _at((tag.pose.pose.pose.position for tag in tags), ids)


def _aruco_opencv(detection: Any, parameters: Parameters) -> Sensed:
    markers = detection.markers
    return _at((m.pose.position for m in markers), (m.marker_id for m in markers))


def _ros2_aruco(markers: Any, parameters: Parameters) -> Sensed:
    if len(markers.poses) != len(markers.marker_ids):
        raise SlamError("poses and marker_ids differ in length.")
    return _at((pose.position for pose in markers.poses), map(int, markers.marker_ids))


def _aruco_ros(array: Any, parameters: Parameters) -> Sensed:
    return _at((m.pose.pose.position for m in array.markers), (m.id for m in array.markers))


def _objects(array: Any, parameters: Parameters) -> Sensed:
    found, optical = array.detections, "optical" in array.header.frame_id
    likeliest = [max(d.results, key=lambda r: _hypothesis(r).score, default=None) for d in found]
    places = (_centre(d.bbox, r, optical) for d, r in zip(found, likeliest, strict=True))
    classes = (getattr(h, "class_id", getattr(h, "id", None)) for h in map(_hypothesis, likeliest))
    seen = _at(places, (getattr(d, "id", None) for d in found))
    return seen._replace(signatures=list(map(label, classes)))


def _hypothesis(result: Any) -> Any:
    # Before Galactic, a result held its class as `id`, beside its score.
    return getattr(result, "hypothesis", result)


def _centre(box: Any, result: Any, optical: bool) -> Any:
    """Return an object's place: its box's centre, unless the box is empty or is in pixels."""
    centre = box.center.position
    if result is None or centre.z:
        return centre
    position = getattr(result.pose, "pose", result.pose).position
    # Where an OAK-D finds no depth, its position is zero, which the estimator drops.
    in_pixels = optical or position.z or box.size.z == OAK_BOX_DEPTH < 1 <= box.size.x
    return position if in_pixels or not (centre.x or centre.y) else centre


def _cartographer(message: Any, parameters: Parameters) -> Sensed:
    entries = message.landmarks if hasattr(message, "landmarks") else message.landmark  # older
    return _at(
        (e.tracking_from_landmark_transform.position for e in entries), (e.id for e in entries)
    )


def _mrpt(observation: Any, parameters: Parameters) -> Sensed:
    found, pose = observation.sensed_data, observation.sensor_pose_on_robot
    seen = _towards((d.range, d.yaw, -d.pitch) for d in found)  # MRPT's pitch is downwards.
    mount = Placement.of(pose.position, pose.orientation)
    stated = mount is not None and any(mount.position + mount.rotation[:3])
    ids = [label(d.id) for d in found]
    return seen._replace(ids=ids, base_from_sensor=mount if stated else None)


def _landmark_array(array: Any, parameters: Parameters) -> Sensed:
    seen = _towards((landmark.range, landmark.bearing, 0.0) for landmark in array.landmarks)
    return seen._replace(ids=[label(landmark.id) for landmark in array.landmarks])


def _radar(scan: Any, parameters: Parameters) -> Sensed:
    return _towards((echo.range, echo.azimuth, echo.elevation) for echo in scan.returns)


def _pose_array(array: Any, parameters: Parameters) -> Sensed:
    return _at(pose.position for pose in array.poses)


def _at(positions: Iterable[Any], ids: Iterable[object] | None = None) -> Sensed:
    rows = np.array([(point.x, point.y, point.z) for point in positions], dtype=float)
    return Sensed(rows.reshape(-1, 3), None if ids is None else list(map(label, ids)))


def _towards(directions: Iterable[tuple[float, float, float]]) -> Sensed:
    """Return sightings from rows of (range, bearing, elevation)."""
    return Sensed(towards(np.array(list(directions), dtype=float).reshape(-1, 3)))


SUPPORTED = {
    POINT_CLOUD: Detector(_point_cloud),
    LASER_SCAN: Detector(_laser_scan),
    APRILTAGS: Detector(_apriltags, camera=True),
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": Detector(_isaac_apriltags, True),
    "aruco_opencv_msgs/msg/ArucoDetection": Detector(_aruco_opencv, camera=True),
    "ros2_aruco_interfaces/msg/ArucoMarkers": Detector(_ros2_aruco, camera=True),
    "aruco_msgs/msg/MarkerArray": Detector(_aruco_ros, camera=True),
    OBJECTS: Detector(_objects),
    "cartographer_ros_msgs/msg/LandmarkList": Detector(_cartographer),
    "mrpt_msgs/msg/ObservationRangeBearing": Detector(_mrpt),
    "landmark_msgs/msg/LandmarkArray": Detector(_landmark_array),
    "radar_msgs/msg/RadarScan": Detector(_radar),
    "geometry_msgs/msg/PoseArray": Detector(_pose_array),
}
