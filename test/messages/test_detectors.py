"""Every supported type, serialised, through to a map; live and from a bag without definitions."""

import math

import numpy as np
import pytest
import ros_messages as ros
from ros_messages import LANDMARKS, header

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.inputs import open_recording
from ekf_slam_ros.messages import detectors
from ekf_slam_ros.messages.clouds import pack_cloud

MOUNT = Pose(0.2, 0.1, 0.0)
HEIGHT = 0.4  # of the landmarks above the sensor
MRPT, RADAR = "mrpt_msgs/msg/ObservationRangeBearing", "radar_msgs/msg/RadarScan"
OBJECTS, LANDMARK_ARRAY = "vision_msgs/msg/Detection3DArray", "landmark_msgs/msg/LandmarkArray"


def body(p):
    return {"position": (p.real, p.imag, HEIGHT)}


def optical(p):
    return {"position": (-p.imag, -HEIGHT, p.real)}


def polar(p, up=1):
    return math.hypot(abs(p), HEIGHT), np.angle(p), up * math.atan2(HEIGHT, abs(p))


def each(field, item):
    return lambda points: {field: [item(k, p) for k, p in enumerate(points)]}


def laser(points):
    angles = np.linspace(-2, 2, 1601)
    centres = points[:, None] * np.exp(-1j * angles)
    with np.errstate(invalid="ignore"):
        ranges = np.fmin.reduce(centres.real - np.sqrt(0.05**2 - centres.imag**2))
    ranges[ranges < 0] = math.nan
    return {"angle_min": -2, "angle_increment": 0.0025, "range_max": 30, "ranges": ranges}


TAG_IDS = [f"tag36h11:{k}" for k in LANDMARKS]
FORMS = {  # the fields for some points, and the ids that they should give
    detectors.POINT_CLOUD: (
        lambda p: ros.cloud(0, "", range=abs(p), bearing=np.angle(p), id=[0, 1, 2])[2],
        [0, 1, 2],
    ),
    detectors.LASER_SCAN: (laser, None),
    detectors.APRILTAGS: (each("detections", lambda k, p: ("tag36h11", k)), TAG_IDS),
    "isaac_ros_apriltag_interfaces/msg/AprilTagDetectionArray": (
        each("detections", lambda k, p: ("tag36h11", k, (), None, {"pose": {"pose": optical(p)}})),
        TAG_IDS,
    ),
    "aruco_opencv_msgs/msg/ArucoDetection": (
        each("markers", lambda k, p: (k, optical(p))),
        [0, 1, 2],
    ),
    "ros2_aruco_interfaces/msg/ArucoMarkers": (
        lambda points: {"marker_ids": [0, 1, 2**40], "poses": list(map(optical, points))},
        [0, 1, 2**40],
    ),
    "aruco_msgs/msg/MarkerArray": (
        each("markers", lambda k, p: {"id": k, "pose": {"pose": optical(p)}}),
        [0, 1, 2],
    ),
    OBJECTS: (
        each("detections", lambda k, p: {"bbox": {"center": body(p)}, "id": f"box {k}"}),
        ["box 0", "box 1", "box 2"],
    ),
    "cartographer_ros_msgs/msg/LandmarkList": (
        each("landmarks", lambda k, p: (["0", "dör", "007"][k], body(p))),
        [0, "dör", 7],
    ),
    MRPT: (each("sensed_data", lambda k, p: (*polar(p, up=-1), k)), [0, 1, 2]),
    LANDMARK_ARRAY: (each("landmarks", lambda k, p: (k, 0, 0, 0, abs(p), np.angle(p))), [0, 1, 2]),
    RADAR: (each("returns", lambda k, p: polar(p)), None),
    "geometry_msgs/msg/PoseArray": (each("poses", lambda k, p: body(p)), None),
}


def run_of(kind, mounted_by_tf=True):
    def sense(t):
        points = ros.seen_from(t, MOUNT)
        messages = [("/seen", kind, FORMS[kind][0](points) | {"header": header(t, "sensor")})]
        if kind == detectors.APRILTAGS:
            places = zip(TAG_IDS, map(optical, points), strict=True)
            messages += [ros.tf(t, "sensor", tag, at["position"]) for tag, at in places]
        return messages

    rotation = ros.OPTICAL if detectors.SUPPORTED[kind].camera else ros.yaw(0)
    mount = ros.static("base_link", "sensor", (MOUNT.x, MOUNT.y, 0.3), rotation)
    return [mount] * mounted_by_tf + ros.drive(sense, steps=12)


def check_map(found, kind):
    ids, tolerance = FORMS[kind][1], 0.01 if kind == detectors.LASER_SCAN else 1e-5
    if ids is None:
        ids, found = LANDMARKS, dict(enumerate(sorted(found.values())))
    assert ros.same_map(found, dict(zip(ids, LANDMARKS.values(), strict=True)), tolerance)


@pytest.mark.parametrize("kind", detectors.SUPPORTED)
def test_each_type_maps_from_a_bag_without_definitions(kind, tmp_path):
    bag, tally = ros.write_bag(tmp_path / "bag", run_of(kind), "HUMBLE"), Tally()
    check_map(ros.mapped(open_recording(bag).events(Parameters(), tally)), kind)
    assert not tally.messages


@pytest.mark.parametrize("kind", detectors.SUPPORTED)
def test_each_type_maps_with_a_stated_mount_and_no_tf(kind):
    events, tally = ros.take(run_of(kind, mounted_by_tf=False), sensor={"mount": MOUNT})
    check_map(ros.mapped(events), kind)
    assert not tally.messages


def one(kind, values, frame="base_link", before=(), **settings):
    message = "/seen", kind, values | {"header": header(1, frame)}
    events, tally = ros.take([*before, ros.odom(1), message], **settings)
    return ros.scans(events), tally


@pytest.mark.parametrize("kind", detectors.SUPPORTED)
def test_an_empty_message_says_that_nothing_was_seen(kind):
    (scan,), _ = one(kind, {"angle_increment": 0.01} if kind == detectors.LASER_SCAN else {})
    assert len(scan.ranges) == 0


def test_an_unsupported_type_shows_its_fields_and_the_built_in_types():
    _, tally = ros.take([("/mood", "acme_msgs/msg/Mood", {})])
    for words in ("word, level", "fields.position", *detectors.SUPPORTED):
        assert words in tally.messages["unsupported_type"]


def oak_object(metres, depth=0.01):
    box = {"center": {"position": (212.5, 140.0, 0.0)}, "size": (45.0, 80.0, depth)}
    return {"bbox": box, "results": [(("5", 0.9), {"pose": {"position": metres}})]}


@pytest.mark.parametrize(("frame", "depth"), [("oak_rgb_camera_optical_frame", 0.0), ("oak", 0.01)])
def test_field_case_26_an_oak_d_gives_pixels_in_the_box_and_metres_in_the_result(frame, depth):
    def sense(t):
        found = [oak_object(optical(p)["position"], depth) for p in ros.seen_from(t, MOUNT)]
        without_depth = oak_object((0.0, 0.0, 0.0), depth)
        return [("/nn", OBJECTS, (header(t, frame), [*found, without_depth]))]

    mount = ros.static("base_link", frame, (MOUNT.x, MOUNT.y, 0.3), ros.OPTICAL)
    events, tally = ros.take([mount, *ros.drive(sense)])
    check_map(ros.mapped(events, tally), RADAR)
    assert tally.dropped == {"bad_detection": 30}


@pytest.mark.parametrize(
    ("centre", "result"),
    [((2, 0, 0.5), (0.1, 0, 0.2)), ((2, 0, 0), (0, 0, 0)), ((0, 0, 0), (2, 0, 0))],
)
def test_a_box_in_metres_is_used_unless_it_is_empty(centre, result):
    box = {"center": {"position": centre}, "size": (1, 1, 0)}
    found = {"bbox": box, "results": [{"pose": {"pose": {"position": result}}}]}
    (scan,), _ = one(OBJECTS, {"detections": [found]})
    assert list(scan.ranges) == [2]


def unstamped(messages):
    """Zero the stamps of the detections, and of the tags' transforms."""
    for topic, _, values in messages:
        if topic == "/seen":
            values["header"] = header(0, "sensor")
        elif topic == "/tf":
            values["transforms"][0][0]["stamp"] = 0, 0
    return messages


@pytest.mark.parametrize("kind", detectors.SUPPORTED)
def test_field_case_27_zero_stamps_are_used_at_their_arrival(kind, tmp_path):
    bag, tally = ros.write_bag(tmp_path / "bag", unstamped(run_of(kind))), Tally()
    check_map(ros.mapped(open_recording(bag).events(Parameters(), tally), tally), kind)
    assert "/seen is unset" in tally.messages["unset_stamp"]
    assert (tally.noted, tally.dropped) == ({"unset_stamp": 12}, {})


def test_a_clock_that_starts_at_zero_has_no_unset_stamp():
    def run(stamps):
        clouds = [ros.cloud(t, "base_link", x=[1.0], y=[0.0]) for t in stamps]
        events, tally = ros.take([ros.odom(0), ros.odom(0.1), clouds[0], ros.odom(0.2), clouds[1]])
        return [scan.t for scan in ros.scans(events)], tally.noted

    assert run([0, 0.1]) == ([0, 0.1], {})
    assert run([0, 0]) == ([0, 0.2], {"unset_stamp": 1})


def test_mrpt_takes_its_own_mount_or_tf_and_never_both():
    before = [ros.static("base_link", "sensor", (0.5, 0.0, 0.0))]
    values = {"sensed_data": [(2.0, 0.0, 0.0, -1)]}
    own = {"sensor_pose_on_robot": ((0.3, 0.0, 0.0), ros.yaw(0))}
    for stated, x in ((own, 0.3), ({}, 0.5)):
        (scan,), _ = one(MRPT, values | stated, "sensor", before)
        assert (scan.mount, list(scan.ranges), scan.ids) == (Pose(x), [2.0], [None])


@pytest.mark.parametrize(
    ("kind", "field", "up"), [(MRPT, "sensed_data", -1), (RADAR, "returns", 1)]
)
def test_elevation_has_each_detectors_sign(kind, field, up):
    nose_down = ros.static("base_link", "sensor", (0, 0, 1), (0, math.sin(0.15), 0, math.cos(0.15)))
    (scan,), _ = one(kind, {field: [(2.0, 0.0, up * 0.3)]}, "sensor", [nose_down])
    assert scan.ranges == pytest.approx([2.0])


def test_the_likeliest_class_is_the_signature():
    results = [{"hypothesis": ("blue", 0.2)}, {"hypothesis": ("yellow", 0.7)}]
    found = [{"bbox": {"center": body(2 + 0j)}, "results": r} for r in (results, [])]
    (scan,), _ = one(OBJECTS, {"detections": found})
    assert (scan.ids, scan.signatures) == ([None, None], ["yellow", None])


def test_a_cloud_may_have_any_order_offsets_types_and_row_padding():
    layout = {"names": ["id", "y", "x"], "formats": [">i2", ">f4", ">f8"], "offsets": [1, 4, 12]}
    points = np.array([(0, 4, 3), (-1, 0, 2)], np.dtype(layout | {"itemsize": 23}))
    values = {
        **{"height": 2, "width": 1, "point_step": 23, "row_step": 30, "is_bigendian": True},
        "fields": [("x", 12, 8, 1), ("id", 1, 3, 1), ("y", 4, 7, 1)],
        "data": b"".join(points[k : k + 1].tobytes() + bytes(7) for k in range(2)),
    }
    (scan,), _ = one(detectors.POINT_CLOUD, values)
    assert (list(scan.ranges), scan.ids) == ([5, 2], [0, None])


@pytest.mark.parametrize("ids", [[0, None], [2**31, 2**63 + 1], ["dör 1", None], [7, "seven"]])
def test_a_packed_cloud_reads_back_exactly(ids):
    sent = Scan(1.0, [0.1, 1 / 3], [3.0, -0.7], ids, ["blue", 2], delays=[0.0, 0.05])
    fields, width, step, data = pack_cloud(sent)
    values = {"height": 1, "width": width, "fields": fields, "point_step": step, "data": data}
    (scan,), _ = one(detectors.POINT_CLOUD, values)
    for name in ("ranges", "bearings", "ids", "signatures", "delays"):
        assert list(getattr(scan, name)) == getattr(sent, name)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"data": b"123"}, "shorter"),
        ({"fields": [("rgb", 0, 8, 1)]}, "range and bearing"),
        ({"fields": [("x", 0, 0, 1), ("y", 0, 8, 1)]}, "unknown type"),
        ({"fields": [("x", 12, 8, 1), ("y", 0, 8, 1)]}, "shorter"),
        ({"width": 640, "height": 480}, "limit of 1,000"),
    ],
)
def test_a_bad_cloud_is_dropped_with_its_fault(change, words):
    found, tally = one(detectors.POINT_CLOUD, ros.cloud(1, "", x=[1.0], y=[2.0])[2] | change)
    assert not found
    assert words in tally.messages["bad_message"]


def test_a_laser_gives_each_pole_the_time_of_its_beam():
    (scan,), _ = one(detectors.LASER_SCAN, laser(np.array([2 + 0j])) | {"time_increment": 5e-5})
    assert scan.delays == pytest.approx([800 * 5e-5], abs=5e-5)


def test_reflectors_need_intensities():
    values, settings = laser(np.array([2 + 0j, 3j])), {"min_intensity": 100}
    bright = {"intensities": np.where(np.arange(1601) < 1000, 200, 50)}
    (scan,), _ = one(detectors.LASER_SCAN, values | bright, scan=settings)
    assert scan.ranges == pytest.approx([2.0], abs=0.005)
    assert (
        "intensities" in one(detectors.LASER_SCAN, values, scan=settings)[1].messages.popitem()[1]
    )


def test_a_position_repeated_while_driving_is_stale_and_at_rest_is_not():
    def sense(t):
        landmarks = [(1, 0, 0, 0, 2.0, 0.1), (2, 0, 0, 0, t, 0.2)]
        return [("/seen", LANDMARK_ARRAY, (header(t, "base_link"), landmarks))]

    events, tally = ros.take(ros.drive(sense, steps=5))
    assert [scan.ids for scan in ros.scans(events)] == [[1, 2]] + [[2]] * 4
    assert tally.dropped == {"stale_detection": 4}
    assert not ros.take(ros.drive(sense, 5, lambda t: [ros.odom(t, 1.0)]))[1].dropped


def test_an_object_that_stays_without_depth_is_not_called_stale():
    def sense(t):
        return [("/nn", OBJECTS, (header(t, "base_link"), [oak_object((0.0, 0.0, 0.0))]))]

    events, tally = ros.take(ros.drive(sense))
    ros.mapped(events, tally)
    assert tally.dropped == {"bad_detection": 30}
