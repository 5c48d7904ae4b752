"""Bags in every storage form, whole and cut off."""

import random
import shutil
import sqlite3
import tracemalloc

import pytest
import ros_messages as ros
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.bags.bag import Bag
from ekf_slam_ros.files.inputs import open_recording

MOOD = "/mood", "acme_msgs/msg/Mood", b"never decoded"


def read(path, msg_path=(), **settings):
    tally = Tally()
    return list(open_recording(path, None, msg_path).events(Parameters.of(settings), tally)), tally


def maps_right(path, **settings):
    events, tally = read(path, **settings)
    return len(events) == 60 and ros.same_map(ros.mapped(events)) and not tally.messages


def data_file(bag):
    return next(path for path in bag.iterdir() if path.suffix != ".yaml")


FORMS = [
    ("HUMBLE", "NONE"),
    *[(storage, mode) for storage in ("SQLITE3", "MCAP") for mode in ("NONE", "FILE", "MESSAGE")],
    ("MCAP", "STORAGE"),
]


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_field_case_22_every_form_gives_the_same_and_ignores_an_unknown_type(
    storage, compression, tmp_path
):
    bag = ros.write_bag(tmp_path / "bag", [MOOD, *ros.plain_drive()], storage, compression)
    bag = bag.rename(tmp_path / "b ä?g#%20")
    before = sorted(bag.iterdir())
    for path in (bag, bag / "metadata.yaml", data_file(bag), tmp_path):
        assert maps_right(path)
    assert sorted(bag.iterdir()) == before
    assert maps_right(data_file(bag).rename(tmp_path / "no suffix"))


def test_field_case_22_a_wrong_topic_lists_the_bags(tmp_path):
    bag = ros.write_bag(tmp_path / "bag", [MOOD, *ros.plain_drive()], "HUMBLE")
    for wrong in ({"odom_topic": "wheels"}, {"detection_topics": ["/tags"]}):
        with pytest.raises(SlamError, match=r"(?s)no messages on.*/detections .*30.*/mood.*/odom"):
            read(bag, **wrong)
    with pytest.raises(SlamError, match=r"folder of acme_msgs with --msg-path"):
        read(bag, detection_topics=["mood"])


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_ros1(compression, tmp_path):
    messages = ros.plain_drive()
    assert maps_right(ros.write_ros1_bag(tmp_path / "run.bag", messages, compression))


def test_a_split_bag_without_metadata_is_read_in_the_order_of_its_numbers(tmp_path):
    messages, folder = ros.plain_drive(), tmp_path / "split"
    folder.mkdir()
    for k in range(13):
        part = ros.write_bag(
            tmp_path / f"run_{k}", messages[5 * k : 5 * k + 5], "MCAP", start=5 * k
        )
        shutil.move(data_file(part), folder)
    assert maps_right(folder)
    (folder / "metadata.yaml").write_text(
        "rosbag2_bagfile_information: {relative_file_paths: [split/run_0.mcap, gone.mcap]}"
    )
    events, tally = read(folder)
    assert len(events) == 4
    assert "gone.mcap is missing" in tally.messages["bag_cut_off"]


def test_field_case_18_static_tf_at_the_start_and_a_recorded_correction(tmp_path):
    def motion(t):
        x, y, angle = ros.true_pose(t)
        correction = ros.tf(t, "map", "odom", (t, 5.0, 0.0), ros.yaw(t))
        return [correction, ros.tf(t, "odom", "base_link", (x, y, 0.0), ros.yaw(angle))]

    events, tally = read(ros.write_bag(tmp_path / "bag", ros.plain_drive(150, motion=motion)))
    assert len(ros.scans(events)) == 150
    assert ros.same_map(ros.mapped(events))
    assert not tally.messages


@pytest.mark.parametrize("form", ["HUMBLE", "SQLITE3", "MCAP", "ROS1", "LZ4", "FILE"])
def test_what_is_readable_of_a_cut_off_bag_is_used_and_that_is_said(form, tmp_path):
    messages = ros.plain_drive(600 if form == "FILE" else 100)
    if form in ("ROS1", "LZ4"):
        bag = file = ros.write_ros1_bag(tmp_path / "a.bag", messages, {"LZ4": form}.get(form))
    else:
        options = ("MCAP", form) if form == "FILE" else (form,)
        file = data_file(bag := ros.write_bag(tmp_path / "bag", messages, *options))
    whole, data = read(bag)[0], file.read_bytes()
    file.write_bytes(data[: len(data) * 7 // 10])
    events, tally = read(bag)
    assert 0.4 * len(whole) < len(events) < len(whole)
    assert repr(events) == repr(whole[: len(events)])
    assert ros.same_map(ros.mapped(events))
    assert "cut off" in tally.messages["bag_cut_off"]
    for size in (0, 7, 100):
        file.write_bytes(data[:size])
        with pytest.raises(SlamError, match="cut off"):
            read(bag)


def test_sqlite_cut_before_its_inner_pages_gives_every_whole_message(tmp_path):
    sizes = [*range(3990, 4100), *range(1, 20_000, 37)]
    sent = [(*MOOD[:2], random.Random(size).randbytes(size)) for size in sizes]
    file = data_file(ros.write_bag(tmp_path / "bag", sent))
    data = file.read_bytes()
    for share in (0.1, 0.5, 0.99):
        file.write_bytes(data[: int(share * len(data))])
        bag = Bag(file)
        found = [payload for *_, payload in bag.records(bag.counts)]
        assert found == [payload for *_, payload in sent[: len(found)]]
        assert sum(map(len, found)) > (share - 0.05) * sum(sizes)


def test_a_killed_recorders_write_ahead_log_is_read(tmp_path):
    file = data_file(ros.write_bag(tmp_path / "bag", ros.plain_drive()))
    database = sqlite3.connect(file)
    database.executescript(
        "CREATE TABLE kept AS SELECT * FROM messages; DELETE FROM messages;"
        "PRAGMA journal_mode = WAL; INSERT INTO messages SELECT * FROM kept;"
    )
    killed = shutil.copytree(file.parent, tmp_path / "killed")
    database.close()
    assert maps_right(killed)


def test_a_damaged_message_is_counted(tmp_path):
    broken = "/odom", "nav_msgs/msg/Odometry", b"\0\1\0\0 short"
    events, tally = read(ros.write_bag(tmp_path / "bag", [*ros.plain_drive(), broken]))
    assert (len(events), tally.dropped) == (60, {"undecodable": 1})


def renamed(messages, **names):
    return [(names.get(topic[1:], topic), *rest) for topic, *rest in messages]


def test_topics_are_picked_when_there_is_one_choice_and_listed_otherwise(tmp_path):
    messages = renamed(ros.plain_drive(), odom="/r1/wheels", detections="/r1/front")
    assert maps_right(ros.write_bag(tmp_path / "one", messages))
    rear = ros.cloud(101, "base_link", "/r1/rear", x=[-1.0], y=[0.0])
    bag = ros.write_bag(tmp_path / "two", [*messages, rear, ros.odom(101, topic="/r1/fused")])
    with pytest.raises(SlamError, match="/r1/fused, /r1/wheels with -p odom_topic"):
        read(bag)
    with pytest.raises(SlamError, match="/r1/front, /r1/rear with -p detection_topics"):
        read(bag, odom_topic="wheels")
    assert len(read(bag, odom_topic="wheels", detection_topics=["front", "/r1/rear"])[0]) == 61


def test_the_nodes_own_names_decide_and_the_others_are_mentioned(tmp_path):
    messages = [*ros.plain_drive(), ros.odom(101, topic="/fused")]
    events, tally = read(ros.write_bag(tmp_path / "bag", messages))
    assert len(events) == 60
    assert "not /fused" in tally.messages["other_topics"]


def test_a_bag_whose_tf_holds_no_odometry_says_so(tmp_path):
    with pytest.raises(SlamError, match=r"gave no odometry.*odom_frame"):
        read(ros.write_bag(tmp_path / "bag", ros.plain_drive(motion=lambda t: [])))


def test_another_version_of_a_type_comes_from_the_bag_or_from_msg_path(tmp_path):
    kind = "landmark_msgs/msg/LandmarkArray"
    texts = {
        "LandmarkArray": "std_msgs/Header header\nLandmark[] landmarks  # all of them\n",
        "Landmark": "float64 bearing\nfloat64 range\nstring id\nstring notes\n",
    }
    types, package = get_typestore(Stores.ROS2_HUMBLE), tmp_path / "checkout-main"
    (package / "msg").mkdir(parents=True)
    (package / "package.xml").write_text("<package><name>landmark_msgs</name></package>")
    for name, text in texts.items():
        types.register(get_types_from_msg(text, f"landmark_msgs/msg/{name}"))
        (package / "msg" / f"{name}.msg").write_text(text, "utf-16", newline="\r\n")
    seen = "/tags", kind, (ros.header(1, "base_link"), [(0.5, 2.0, "door", "a long remark")])
    bare = ros.write_bag(tmp_path / "bare", [ros.odom(1), seen], "HUMBLE", types=types)
    full = ros.write_bag(tmp_path / "full", [ros.odom(1), seen], "MCAP", types=types)

    assert "--msg-path" in read(bare)[1].messages["undecodable"]
    for bag, folders in (
        (full, []),
        (bare, [package]),
        (bare, [package / "msg"]),
        (bare, [tmp_path]),
    ):
        (scan,) = ros.scans(read(bag, folders)[0])
        assert (scan.ids, list(scan.ranges)) == (["door"], [2.0])
    with pytest.raises(SlamError, match=r"no \.msg files"):
        read(bare, [full])


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_memory_does_not_grow_with_the_bag(storage, tmp_path):
    def peak(steps):
        padding = "/mood", "acme_msgs/msg/Mood", bytes(50_000)
        messages = [m for message in ros.plain_drive(steps) for m in (message, padding)]
        bag = ros.write_bag(tmp_path / str(steps), messages, storage)
        tracemalloc.start()
        count = sum(1 for _ in open_recording(bag).events(Parameters(), Tally()))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == 2 * steps
        return used

    assert peak(300) < peak(30) + 5e6  # The larger bag has 30 MB.
