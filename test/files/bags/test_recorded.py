"""Bags that real robots and real recorders wrote."""

import numpy as np
import pytest
import ros_messages as ros
import yaml
from shared_data import shared

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.geometry import fit_rigid, transform
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.bags.bag import Bag
from ekf_slam_ros.files.bags.decoding import decoder
from ekf_slam_ros.files.inputs import open_recording
from ekf_slam_ros.files.maps import read_map
from ekf_slam_ros.messages.readers import DetectionReader

FORMATS = [
    *("empty_bag", "foxy_cdr_test", "zstd_file_split", "zstd_message_split", "zstd_single"),
    *(f"{s}_{name}" for s in ("mcap", "sqlite3") for name in ("service_events", "talker", "wbag")),
]
ON_THE_BASE = Parameters.of({"sensor.mount": [0, 0, 0]})


def tag_map(name):
    tally = Tally()
    events = open_recording(shared(f"turtlebot_tags/rosbag2_{name}")).events(ON_THE_BASE, tally)
    return ros.mapped(events, tally), tally


def test_the_surveyed_tags_are_mapped_with_default_noise():
    found, tally = tag_map("2024_11_20-10_02_21")
    assert sorted(found) == [0, 1, 2, 3, 4, 5]
    assert tally.dropped["stale_detection"] > 100
    # The survey's tag 3 lies 0.6 m from where every sighting puts it.
    survey = [t for t in read_map(shared("turtlebot_tags/survey_2024_11_20.yaml")) if t.id != 3]
    ours = np.array([complex(*found[tag.id]) for tag in survey])
    true = np.array([complex(tag.x, tag.y) for tag in survey])
    assert np.sqrt(np.mean(abs(transform(fit_rigid(ours, true), ours) - true) ** 2)) <= 0.06


def test_two_runs_in_one_room_give_one_map():
    first, second = (tag_map(f"2024_12_05-{time}_0")[0] for time in ("18_42_04", "18_45_35"))
    both = sorted(first.keys() & second.keys())
    a, b = (np.array([complex(*found[tag]) for tag in both]) for found in (first, second))
    assert len(both) >= 4
    assert np.median(abs(transform(fit_rigid(a, b), a) - b)) < 0.1


def test_without_a_mount_the_tags_are_dropped_naming_both_frames():
    bag, tally = open_recording(shared("turtlebot_tags/rosbag2_2024_12_05-18_45_35_0")), Tally()
    assert not ros.scans(bag.events(Parameters(), tally))
    for word in ("base_link", "base_footprint", "sensor.mount"):
        assert word in tally.messages["missing_frame"]


def test_a_real_laser_is_mounted_by_tf():
    tally = Tally()
    events = list(open_recording(shared("turtlebot_scan")).events(Parameters(), tally))
    assert [scan.mount for scan in ros.scans(events)] == [pytest.approx((-0.032, 0, 0))] * 504
    assert not tally.messages
    assert np.isfinite(list(ros.mapped(events).values())).all()


@pytest.mark.parametrize("name", FORMATS)
def test_each_storage_form_lists_what_it_really_holds(name):
    folder = shared(f"rosbag2_formats/{name}")
    metadata = yaml.safe_load((folder / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    with pytest.raises(SlamError) as refusal:
        open_recording(folder).events(Parameters(), Tally())
    for entry in metadata["topics_with_message_count"]:
        topic, count = entry["topic_metadata"], entry["message_count"]
        assert f"{topic['name']}  {topic['type']}  {count} message" in str(refusal.value)
    bag = Bag(folder)
    assert sum(1 for _ in bag.records(bag.counts)) == metadata["message_count"]
    assert not bag.damage()


def test_a_ros1_bag_lists_what_it_holds():
    with pytest.raises(SlamError, match="/fiducial_transforms  fiducial_msgs/msg/Fiducial"):
        open_recording(shared("fiducials_ros1/aruco_transforms.bag")).events(Parameters(), Tally())


def test_real_fiducials_are_read_by_their_fields():
    bag = Bag(shared("fiducials_ros1/aruco_transforms.bag"))
    ((topic, _, data),) = bag.records(bag.counts)
    decode = decoder(bag, topic, {})
    ((header, seen),) = DetectionReader(topic.name, decode.form, Parameters()).read(decode(data))
    assert (header.frame_id, seen.ids[:2]) == ("raspicam", [103, 100])
    assert seen.rows[0] == pytest.approx([-1.673, 0.392, 2.896], abs=1e-3)
