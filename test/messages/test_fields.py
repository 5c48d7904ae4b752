"""Types without an adapter: read by their fields, or refused with them.

The definitions are stated here apart from the built-in ones, so that each checks the other.
"""

import numpy as np
import pytest
import ros_messages as ros
from ros_messages import LANDMARKS, header

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.inputs import open_recording

H, POINT = "std_msgs/Header header", "geometry_msgs/Point"
TAG_POSE = "geometry_msgs/PoseWithCovarianceStamped pose"
MARKERS, OWN = "visualization_msgs/msg/MarkerArray", "acme_msgs/msg/Seen"
COLOURS = ("blue", "yellow", "orange", "big_orange", "unknown_color")
MOUNT = Pose(0.2, 0.1, 0.0)


def body(p):
    return p.real, p.imag, 0.1


def optical(p):
    return -p.imag, -0.1, p.real


def tag_pose(p):
    return {"pose": {"pose": {"position": optical(p)}}}


def marker(h, p, kind=2, **more):
    return {"header": h, "type": kind, "pose": {"position": body(p)}, **more}


REAL = {  # the definitions, the top one first; a message; whether it is a camera's; ids; signatures
    "markers": (
        {MARKERS: None},
        lambda h, ps: ([{"action": 3}, *(marker(h, p, id=7) for p in ps), marker(h, 9j, 9)],),
        *(False, None, None),
    ),
    "fiducials": (
        {
            "fiducial_msgs/msg/FiducialTransformArray": f"{H}; int32 image_seq; "
            "FiducialTransform[] transforms",
            "fiducial_msgs/msg/FiducialTransform": "int32 fiducial_id; geometry_msgs/Transform "
            "transform; float64 image_error; float64 object_error; float64 fiducial_area",
        },
        lambda h, ps: (h, 5, [(k, (optical(p),)) for k, p in enumerate(ps)]),
        *(True, [0, 1, 2], None),
    ),
    "eufs": (
        {
            "eufs_msgs/msg/ConeArrayWithCovariance": H
            + "".join(f"; ConeWithCovariance[] {colour}_cones" for colour in COLOURS),
            "eufs_msgs/msg/ConeWithCovariance": f"{POINT} point; float64[4] covariance",
        },
        lambda h, ps: (h, [(body(ps[0]),)], [], [], [(body(ps[1]),)], [(body(ps[2]),)]),
        *(False, None, ["blue_cones", "big_orange_cones", None]),
    ),
    "adlink": (
        {
            "apriltag_msgs/msg/AprilTagDetectionArray": f"{H}; AprilTagDetection[] detections",
            "apriltag_msgs/msg/AprilTagDetection": f"int32 id; float64 size; {TAG_POSE}",
        },
        lambda h, ps: (h, [(k, 0.16, tag_pose(p)) for k, p in enumerate(ps)]),
        *(True, [0, 1, 2], None),
    ),
    "apriltag_ros": (
        {
            "apriltag_ros/msg/AprilTagDetectionArray": f"{H}; AprilTagDetection[] detections",
            "apriltag_ros/msg/AprilTagDetection": f"int32[] id; float64[] size; {TAG_POSE}",
        },
        lambda h, ps: (
            h,
            [(i, [], tag_pose(p)) for i, p in zip([[0], [1], [9, 4]], ps, strict=False)],
        ),
        *(True, [0, 1, "4+9"], None),
    ),
    "fs_cones": (
        {
            "fs_msgs/msg/Cones": f"{H}; Cone[] cones",
            "fs_msgs/msg/Cone": "float64 x; float64 y; uint8 UNDEFINED=0; uint8 YELLOW=1; "
            "uint8 BLUE=2; uint8 color; float64[4] covariance; float64 probability",
        },
        lambda h, ps: (h, [(p.real, p.imag, k) for k, p in enumerate(ps)]),
        *(False, None, [None, 1, 2]),
    ),
    "fs_track": (
        {
            "fs_msgs/msg/Track": "fs_msgs/Cone[] track",
            "fs_msgs/msg/Cone": f"{POINT} location; uint8 color; uint8 BLUE=0; uint8 UNKNOWN=4",
        },
        lambda h, ps: ([(body(p), 2 * k) for k, p in enumerate(ps)],),
        *(False, None, [0, 2, None]),
    ),
}
ONLY_DEFINED = ("apriltag_ros", "fs_cones")  # ROS 1's, whose bags hold their definitions


def read(path, **settings):
    tally = Tally()
    return list(open_recording(path).events(Parameters.of(settings), tally)), tally


@pytest.mark.parametrize(
    ("name", "storage"),
    [
        (name, storage)
        for name in REAL
        for storage in ("MCAP", "ROS1", "HUMBLE")[: 2 if name in ONLY_DEFINED else 3]
    ],
)
def test_real_detectors_map_with_no_parameter(name, storage, tmp_path):
    definitions, fill, camera, ids, signatures = REAL[name]
    kind = next(iter(definitions))
    types = ros.store_with({k: v for k, v in definitions.items() if v}, storage == "ROS1")
    mount = ros.static("base_link", "eye", (0.2, 0.1, 0.3), ros.OPTICAL if camera else ros.yaw(0))
    run = ros.drive(lambda t: [("/seen", kind, fill(header(t, "eye"), ros.seen_from(t, MOUNT)))], 9)
    if storage == "ROS1":
        bag = ros.write_ros1_bag(tmp_path / "run.bag", [mount, *run], types=types)
    else:
        bag = ros.write_bag(tmp_path / "bag", [mount, *run], storage, types=types)
    headless = name == "fs_track"
    events, tally = read(bag, **({"sensor.mount": MOUNT} if headless else {}))

    assert {(repr(s.ids), repr(s.signatures)) for s in ros.scans(events)} == {
        (repr(ids), repr(signatures))
    }
    assert ros.same_map(dict(enumerate(sorted(ros.mapped(events).values()))), LANDMARKS)
    assert tally.noted == {"fields_read": 1, **({"unset_stamp": 9} if headless else {})}
    assert not tally.dropped


def own(fields, item, values, **named):
    """Return the scans and the tally of one message of a team's own type."""
    types = ros.store_with({"acme_msgs/msg/Item": item, OWN: f"{H}; {fields}"})
    message = "/seen", OWN, (header(1, "base_link"), *values)
    events, tally = ros.take([ros.odom(1), message], types, fields=named)
    return ros.scans(events), tally


ITEMS, POLAR = "Item[] items", "float32 range; float32 bearing"


@pytest.mark.parametrize(
    ("fields", "item", "values", "named", "identity", "signature"),
    [
        (ITEMS, f"{POLAR}; uint8 tag_id", [[(2, 0, 7)]], {}, 7, None),
        (ITEMS, f"{POLAR}; uint8 tag_id", [[(2, 0, 7)]], {"id": "none"}, None, None),
        (ITEMS, f"{POINT} position; string label", [[((2, 0, 0), "tree")]], {}, None, "tree"),
        (ITEMS, f"{POINT} position; string color", [[((2, 0, 0), "Unknown")]], {}, None, None),
        (ITEMS, f"{POINT} pixel_point; {POINT} point", [[((9, 9, 0), (2, 0, 0))]], {}, None, None),
        (ITEMS, f"{POLAR}; int8 id; int8 UNKNOWN=0", [[(2, 0, 0)]], {}, 0, None),
        (f"{POINT}[] points; int32[] ids", POLAR, [[(2, 0, 0)], [7]], {}, 7, None),
        ("float64[] ranges; float64[] bearings; int8[] ids", POLAR, [[2], [0], [7]], {}, 7, None),
        (f"{POINT} position; int32 id", POLAR, [(2, 0, 0), 7], {}, 7, None),
        (
            ITEMS,
            "float32 r; float32 phi; string serial; int8 sort",
            [[(2, 0, "a", 3)]],
            {"range": "r", "bearing": "Phi", "id": "serial", "signature": "sort"},
            *("a", 3),
        ),
        (
            "Item[] good; Item[] bad",
            "geometry_msgs/Pose[] guesses",
            [[([((9, 9, 0),), ((2, 0, 0),)],)], [([((9, 9, 0),)] * 2,)]],
            {"lists": "good", "position": "guesses[1]"},
            *(None, None),
        ),
    ],
)
def test_a_teams_own_type_is_read(fields, item, values, named, identity, signature):
    (scan,), tally = own(fields, item, values, **named)
    assert (list(scan.ranges), list(scan.bearings)) == ([2], [0])
    assert (scan.ids or [None], scan.signatures or [None]) == ([identity], [signature])
    assert "/seen (acme_msgs/msg/Seen) is read as" in tally.messages["fields_read"]


@pytest.mark.parametrize(
    ("fields", "item", "named", "words"),
    [
        ("Item[] kept; Item[] rejected", POLAR, {}, "choose among kept, rejected"),
        (ITEMS, f"{POINT} position; {POINT} map_position", {}, "position or at map_position"),
        (ITEMS, f"{POLAR}; float32 x; float32 y", {}, "x and y or at range with bearing"),
        (ITEMS, f"{POLAR}; int8 id; int8 track_id", {}, "fields.id must choose"),
        (ITEMS, "float32 x; float32 y; float32 width", {}, "items[] {x, y, width}"),
        (ITEMS, "uint16 range; int16 bearing", {}, "no position"),
        (ITEMS, POLAR, {"id": "serial"}, "fields.id names 'serial'"),
        (ITEMS, f"{POLAR}; {POINT}[] dots", {"id": "dots"}, "not one value"),
        (ITEMS, POLAR, {"lists": "header"}, "no list of messages"),
        (ITEMS, POLAR, {"position": "range"}, "not one x and y"),
        (ITEMS, f"{POLAR}; string name", {"range": "name"}, "not one number"),
    ],
)
def test_a_type_with_no_single_reading_is_refused_with_its_fields(fields, item, named, words):
    scans, tally = own(fields, item, [], **named)
    assert not scans
    for part in (words, "Its fields: header, ", "fields.position"):
        assert part in tally.messages["unsupported_type"]


@pytest.mark.parametrize(
    ("values", "words"), [([[2, 3], [0]], "differ in length"), ([[2], [45]], "degrees")]
)
def test_a_message_that_does_not_fit_its_reading_is_dropped(values, words):
    scans, tally = own("float64[] ranges; float64[] bearings", POLAR, values)
    assert not scans
    assert words in tally.messages["bad_message"]


def test_markers_may_be_grouped_in_several_frames_and_named_fields_are_used():
    red = {"color": (1, 0, 0, 1), "id": 4}
    group = marker(header(1, "eye"), 1 + 0j, 7, points=[(1, 0, 0), (2, 0, 0)], **red)
    group["pose"]["orientation"] = ros.yaw(np.pi / 2)
    arrays = [
        [group, marker(header(1, "base_link"), 3j), marker(header(1, "eye"), 5j, action=2)],
        [],
    ]
    messages = [
        ros.static("base_link", "eye"),
        ros.odom(1),
        *(("/m", MARKERS, [a]) for a in arrays),
    ]
    first, second, empty = ros.scans(
        ros.take(messages, fields={"id": "id", "signature": "color"})[0]
    )
    assert first.ranges * np.exp(1j * first.bearings) == pytest.approx([1 + 1j, 1 + 2j])
    assert (first.ids, first.signatures[0]) == ([4, 4], "1.00 0.00 0.00 1.00")
    assert (list(second.ranges), list(empty.ranges)) == ([3], [])


def test_a_bare_stamp_serves_where_the_header_is_a_teams_own():
    fields = f"uint8 header; builtin_interfaces/Time stamp; {POINT}[] points"
    message = "/seen", OWN, (0, (5, 0), [(2, 0, 0)])
    types = ros.store_with({OWN: fields})
    events, _ = ros.take([ros.odom(6), message], types, sensor={"mount": MOUNT})
    assert [scan.t for scan in ros.scans(events)] == [5]


def test_a_clouds_fields_may_be_named():
    messages = [ros.odom(1), ros.cloud(1, "base_link", x=[1.0], y=[0.0], serial=[8])]
    assert ros.scans(ros.take(messages, fields={"id": "serial"})[0])[0].ids == [8]
    assert "x, y, serial" in ros.take(messages, fields={"id": "sreial"})[1].messages["bad_message"]


def test_names_that_are_meant_for_one_topic_leave_a_built_in_type_alone():
    poses = "/a", "geometry_msgs/msg/PoseArray", (header(1, "base_link"), [((2, 0, 0),)])
    named = {"fields.position": "spot"}
    assert ros.scans(ros.take([ros.odom(1), poses], **named, detection_topics=["a", "b"])[0])
    assert "'spot'" in ros.take([ros.odom(1), poses], **named)[1].messages["unsupported_type"]


def test_a_bag_prefers_a_built_in_type_mentions_the_other_and_takes_no_path(tmp_path):
    types = ros.store_with({"acme_msgs/msg/Item": POLAR, OWN: f"{H}; {ITEMS}"})
    seen = "/seen", OWN, (header(1, "base_link"), [(2, 0)])
    plan = "/plan", "nav_msgs/msg/Path", (header(1, "base_link"), [{}])
    cloud = ros.cloud(1, "base_link", "/cloud", x=[5.0], y=[0.0])

    def bag(name, *messages):
        return ros.write_bag(tmp_path / name, [ros.odom(1), plan, *messages], types=types)

    events, tally = read(both := bag("both", seen, cloud))
    assert list(ros.scans(events)[0].ranges) == [5]
    assert "and not /seen." in tally.messages["other_topics"]
    assert list(ros.scans(read(both, fields={"lists": "items"})[0])[0].ranges) == [2]
    with pytest.raises(SlamError, match=r"(?s)'serial'.*items\[\] \{range, bearing\}"):
        read(bag("own", seen), fields={"id": "serial"})
    with pytest.raises(SlamError, match="no topic plainly holds detections"):
        read(bag("none"))
