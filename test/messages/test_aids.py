"""Ranges alone, bearings alone and ``NavSatFix``, from really serialised messages."""

import math

import pytest
import ros_messages as ros
from ros_messages import header, static

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.inputs import open_recording

ANTENNA = static("base_link", "gps", (-0.5, 0.2, 1.5))
OBLIQUE = [4, 3, 0, 3, 4, 0, 0, 0, 99]


def fix(t, status=0, kind=0, covariance=OBLIQUE, frame="gps"):
    values = header(t, frame), (status, 1), 52.5, 13.4, 30.0, covariance, kind
    return "/fix", "sensor_msgs/msg/NavSatFix", values


def fixes_of(messages, **settings):
    events, tally = ros.take([ros.odom(100), *messages], **settings)
    return [event for event in events if isinstance(event, Fix)], tally


@pytest.mark.parametrize(
    ("kind", "covariance", "std"),
    [(0, OBLIQUE, None), (1, OBLIQUE, 2), (2, OBLIQUE, 2), (3, OBLIQUE, 7**0.5), (2, None, None)],
)
def test_the_covariance_type(kind, covariance, std):
    (found,), _ = fixes_of([ANTENNA, fix(100, kind=kind, covariance=covariance)])
    assert found == (100, 52.5, 13.4, pytest.approx(std), pytest.approx((-0.5, 0.2, 0)))


def test_the_status():
    found, tally = fixes_of([ANTENNA, *(fix(100, status) for status in (-2, -1, 0, 1, 2))])
    assert (len(found), tally.dropped) == (3, {"no_fix": 2})


def test_the_antenna_is_awaited_and_never_guessed():
    assert fixes_of([fix(100), ANTENNA])[0][0].mount.x == -0.5
    assert fixes_of([fix(100, frame="base_link")])[0][0].mount == (0, 0, 0)
    assert fixes_of([fix(100)], **{"gnss.antenna": [1, 2]})[0][0].mount == (1, 2, 0)
    found, tally = fixes_of([fix(100), ros.odom(102), ANTENNA])
    assert not found
    assert "set gnss.antenna" in tally.messages["missing_antenna"]


def test_a_bags_fixes_are_read_only_when_named(tmp_path):
    bag = open_recording(ros.write_bag(tmp_path / "bag", [ANTENNA, *ros.plain_drive(3), fix(100)]))
    for topic, count in (("", 0), ("fix", 1)):
        events = bag.events(Parameters.of({"gnss.topic": topic}), tally := Tally())
        assert sum(isinstance(event, Fix) for event in events) == count
        assert ("gnss.topic:=/fix" in tally.messages.get("unused_fixes", "")) == (not count)
    with pytest.raises(SlamError, match="/odom holds no fixes"):
        bag.events(Parameters.of({"gnss.topic": "odom"}), Tally())


def test_a_range_stays_as_it_is_and_a_bearing_follows_an_upside_down_sensor():
    mount = static("base_link", "s", (0.3, 0.0, 1.0), (1.0, 0.0, 0.0, 0.0))
    clouds = ros.cloud(100, "s", range=[5], id=[7]), ros.cloud(100, "s", bearing=[0.4], id=[7])
    ranges, bearings = ros.scans(ros.take([mount, ros.odom(100), *clouds])[0])
    assert (ranges.ranges, ranges.bearings, ranges.ids, ranges.mount.x) == ([5], None, [7], 0.3)
    assert (bearings.ranges, *bearings.bearings) == (None, pytest.approx(-0.4))


def test_a_drivers_own_message_once_the_user_says_that_it_has_no_bearing():
    kind = "acme_msgs/msg/Ranges"
    types = ros.store_with(
        {
            kind: "std_msgs/Header header; Anchor[] anchors",
            "acme_msgs/msg/Anchor": "string anchor_id; float32 distance; float32 rssi",
        }
    )

    def sense(t):
        return [("/uwb", kind, (header(t, "base_link"), [("A1", 2.5, -80.0)]))]

    _, tally = ros.take(ros.drive(sense, 1), types)
    assert "set fields.bearing to none" in tally.messages["unsupported_type"]
    scans = ros.scans(ros.take(ros.drive(sense, 9), types, **{"fields.bearing": "none"})[0])
    assert [(*scan.ranges, scan.bearings, *scan.ids) for scan in scans] == [(2.5, None, "A1")] * 9
    assert math.hypot(*scans[0].mount) == 0


RADIO, OTHER = "acme_msgs/msg/Radio", "acme_msgs/msg/Other"
H, AT = "std_msgs/Header header", header(1, "base_link")
BALL = {"header": AT, "type": 2, "pose": {"position": (3, 4, 0)}}
DETECTORS = {  # the definition of OTHER, and a message with one detection at (3, 4)
    "x and y": ("", ros.cloud(1, "base_link", x=[3.0], y=[4.0], id=[7])),
    "polar": ("", ros.cloud(1, "base_link", range=[5.0], bearing=[0.9273])),
    "x, y and range": ("", ros.cloud(1, "base_link", x=[3.0], y=[4.0], range=[5.0])),
    "markers": ("", ("/m", "visualization_msgs/msg/MarkerArray", [[BALL]])),
    "built in": ("", ("/p", "geometry_msgs/msg/PoseArray", (AT, [((3, 4, 0),)]))),
    "own polar": ("float32 range; float32 bearing; int8 id", ("/o", OTHER, (AT, 5, 0.9273, 7))),
    "own point": ("float32 x; float32 y; int8 id", ("/o", OTHER, (AT, 3, 4, 7))),
}


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(
    ("radio", "named"),
    [
        ("uint8 anchor_id; float32 distance", {}),
        ("uint8 id; float32 distance; float32 x; float32 y", {}),  # with the anchor's own place
        ("uint8 serial; float32 metres", {"id": "serial", "range": "metres"}),
    ],
)
def test_a_radio_with_no_bearing_leaves_another_topic_whole(radio, named, detector):
    other, message = DETECTORS[detector]
    types = ros.store_with({RADIO: f"{H}; {radio}", OTHER: f"{H}; {other or 'int8 id'}"})
    messages = [ros.odom(1), ("/uwb", RADIO, (AT, 9, 2.5)), message]
    settings = {"fields": {"bearing": "none", **named}, "detection_topics": ["uwb", message[0]]}
    events, tally = ros.take(messages, types, **settings)
    ranged, seen = ros.scans(events)
    assert (*ranged.ranges, ranged.bearings, *ranged.ids) == (2.5, None, 9)
    assert (*seen.ranges, *seen.bearings) == pytest.approx((5, 0.9273), abs=1e-4)
    assert not tally.dropped


@pytest.mark.parametrize("topics", [["a"], ["a", "b"]])
def test_a_radios_cloud_may_hold_the_anchors_own_places(topics):
    cloud = ros.cloud(1, "base_link", x=[3.0], y=[4.0], range=[2.5], id=[7])
    events, _ = ros.take([ros.odom(1), cloud], fields={"bearing": "none"}, detection_topics=topics)
    assert [(*scan.ranges, scan.bearings) for scan in ros.scans(events)] == [(2.5, None)]


def test_a_lone_cloud_without_the_one_value_is_refused_with_its_fields():
    cloud = ros.cloud(1, "base_link", x=[3.0], y=[4.0])
    _, tally = ros.take([ros.odom(1), cloud], fields={"bearing": "none"})
    assert "a range alone, but the cloud has x, y" in tally.messages["bad_message"]
