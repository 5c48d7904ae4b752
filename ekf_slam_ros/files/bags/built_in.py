"""The layouts of well-known detectors' messages, for bags that hold no definitions.

Each is a ``.msg`` file's fields in order, with semicolons for line ends.
"""

_HEADER = "std_msgs/Header header"
_CONES = ("blue", "yellow", "orange", "big_orange", "unknown_color")

_PACKAGES = {
    "apriltag_msgs": {
        "AprilTagDetectionArray": f"{_HEADER}; AprilTagDetection[] detections",
        "AprilTagDetection": "string family; int32 id; int32 hamming; float32 goodness; "
        "float32 decision_margin; Point centre; Point[4] corners; float64[9] homography",
        "Point": "float64 x; float64 y",
    },
    "isaac_ros_apriltag_interfaces": {
        "AprilTagDetectionArray": f"{_HEADER}; AprilTagDetection[] detections",
        "AprilTagDetection": "string family; int32 id; geometry_msgs/Point center; "
        "geometry_msgs/Point[4] corners; geometry_msgs/PoseWithCovarianceStamped pose",
    },
    "aruco_opencv_msgs": {
        "ArucoDetection": f"{_HEADER}; MarkerPose[] markers; BoardPose[] boards",
        "MarkerPose": "uint16 marker_id; geometry_msgs/Pose pose",
        "BoardPose": "string board_name; geometry_msgs/Pose pose",
    },
    "ros2_aruco_interfaces": {
        "ArucoMarkers": f"{_HEADER}; int64[] marker_ids; geometry_msgs/Pose[] poses",
    },
    "aruco_msgs": {
        "MarkerArray": f"{_HEADER}; Marker[] markers",
        "Marker": f"{_HEADER}; uint32 id; geometry_msgs/PoseWithCovariance pose; "
        "float64 confidence",
    },
    "vision_msgs": {
        "Detection3DArray": f"{_HEADER}; Detection3D[] detections",
        "Detection3D": f"{_HEADER}; ObjectHypothesisWithPose[] results; BoundingBox3D bbox; "
        "string id",
        "ObjectHypothesisWithPose": "ObjectHypothesis hypothesis; "
        "geometry_msgs/PoseWithCovariance pose",
        "ObjectHypothesis": "string class_id; float64 score",
        "BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size",
    },
    "cartographer_ros_msgs": {
        "LandmarkList": f"{_HEADER}; LandmarkEntry[] landmarks",
        "LandmarkEntry": "string id; geometry_msgs/Pose tracking_from_landmark_transform; "
        "float64 translation_weight; float64 rotation_weight",
    },
    "mrpt_msgs": {
        "ObservationRangeBearing": f"{_HEADER}; geometry_msgs/Pose sensor_pose_on_robot; "
        "float64 min_sensor_distance; float64 max_sensor_distance; float64 sensor_std_range; "
        "float64 sensor_std_yaw; float64 sensor_std_pitch; "
        "SingleRangeBearingObservation[] sensed_data",
        "SingleRangeBearingObservation": "float64 range; float64 yaw; float64 pitch; int32 id",
    },
    "landmark_msgs": {
        "LandmarkArray": f"{_HEADER}; Landmark[] landmarks",
        "Landmark": "int32 id; int32 hamming; float32 goodness; float32 decision_margin; "
        "float32 range; float32 bearing",
    },
    "radar_msgs": {
        "RadarScan": f"{_HEADER}; RadarReturn[] returns",
        "RadarReturn": "float32 range; float32 azimuth; float32 elevation; "
        "float32 doppler_velocity; float32 amplitude",
    },
    "fiducial_msgs": {
        "FiducialTransformArray": f"{_HEADER}; int32 image_seq; FiducialTransform[] transforms",
        "FiducialTransform": "int32 fiducial_id; geometry_msgs/Transform transform; "
        "float64 image_error; float64 object_error; float64 fiducial_area",
    },
    "eufs_msgs": {
        "ConeArrayWithCovariance": _HEADER
        + "".join(f"; ConeWithCovariance[] {kind}_cones" for kind in _CONES),
        "ConeWithCovariance": "geometry_msgs/Point point; float64[4] covariance",
    },
    "fs_msgs": {
        "Track": "Cone[] track",
        "Cone": "geometry_msgs/Point location; uint8 color; uint8 UNKNOWN=4",
    },
}

NAMESAKES = {
    "apriltag_msgs/msg/AprilTagDetection": (  # Adlink's
        "int32 id\nfloat64 size\ngeometry_msgs/PoseWithCovarianceStamped pose"
    ),
}
"""Other layouts under the same names. Such a bag's messages show which of the two they have."""

DEFINITIONS = {
    f"{package}/msg/{name}": fields.replace("; ", "\n")
    for package, messages in _PACKAGES.items()
    for name, fields in messages.items()
}
