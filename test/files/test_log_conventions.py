"""A log gives the same events in whatever units, clock and names its author chose."""

import csv
import datetime
import math

import numpy as np
import pytest

from ekf_slam_ros.core.events import Odometry, Scan
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.csv_log import write_csv_log
from ekf_slam_ros.files.inputs import open_recording

STEPS = np.arange(400)
MILLIS = 1_700_000_000_000 + 100 * STEPS
YAW = 0.05 * STEPS  # Three turns, not wrapped.
POSES = {"t": MILLIS / 1000, "x": 4 * np.sin(YAW), "y": 4 - 4 * np.cos(YAW), "yaw": YAW}
BEND = POSES | {"x": 80 * np.sin(YAW / 20), "y": 80 - 80 * np.cos(YAW / 20), "yaw": YAW / 20}
TWISTS = {"t": MILLIS / 1000, "v": 2 + 0 * YAW, "omega": 0.5 + 0 * YAW}
STEERS = {"t": MILLIS / 1000, "speed": 2 + 0 * YAW, "steering": 0.3 * np.sin(YAW)}
SEEN = {"t": MILLIS / 1000, "range": 2 + STEPS / 100, "bearing": np.sin(YAW) / 2, "id": STEPS % 9}


def read(folder, odometry, detections=SEEN, change=lambda table: table, ending=b""):
    """Return the motions, the detections and the truth of a log as numbers, and its tally."""
    for name, table in (("odometry", odometry), ("detections", detections), ("truth", POSES)):
        table = change(table)
        rows = [table, *zip(*table.values(), strict=True)]
        text = "".join(",".join(map(str, row)) + "\n" for row in rows)
        (folder / f"{name}.csv").write_bytes(text.encode() + ending)
    recording, tally = open_recording(folder), Tally()
    events = list(recording.events(Parameters.of({"motion.model": "car"}), tally))
    motions = [e for e in events if not isinstance(e, Scan)]
    scans = [(e.t, *e.ranges, *e.bearings, *(e.ids or ())) for e in events if isinstance(e, Scan)]
    return [np.array(rows) for rows in (motions, scans, recording.truth.poses)], tally


def column(old, **makers):
    """Return a change that replaces a column, in the tables that have it."""

    def change(table):
        new = {name: make(table[old]) for name, make in makers.items() if old in table}
        return {name: values for name, values in table.items() if name != old} | new

    return change


def renamed(old, new, factor=1):
    return column(old, **{new: lambda values: values * factor})


def dates(hours, spell):
    zone = datetime.timezone(datetime.timedelta(hours=hours))
    return column("t", t=lambda ts: [spell(datetime.datetime.fromtimestamp(t, zone)) for t in ts])


def tilted(part):
    """Return one part of the quaternion of a yaw, with a roll of 0.2 rad."""
    c, s = math.cos(0.1), math.sin(0.1)
    factor, wave = {"w": (c, np.cos), "x": (s, np.cos), "y": (s, np.sin), "z": (c, np.sin)}[part]
    return lambda yaw: factor * wave(yaw / 2)


DEGREES = 180 / math.pi
STATED = {
    "t [ms]": column("t", **{"t [ms]": lambda _: MILLIS}),
    "timestamp_ns": column("t", timestamp_ns=lambda _: MILLIS * 10**6),
    "sec and nanosec": column(
        "t", sec=lambda _: MILLIS // 1000, nanosec=lambda _: MILLIS % 1000 * 10**6
    ),
    "dates with a zone": dates(-5.5, datetime.datetime.isoformat),
    "dates with none": dates(0, lambda date: date.strftime("%Y-%m-%d %H:%M:%S.%f")),
    "dates with nanoseconds": dates(0, lambda date: date.strftime("%Y-%m-%dT%H:%M:%S.%f000Z")),
    "quaternion": column("yaw", **{f"q{part}": tilted(part) for part in "xyzw"}),
    "orientation": column("yaw", **{f"pose.orientation.{part}": tilted(part) for part in "zw"}),
    "position": renamed("x", "field.pose.pose.position.x"),
    "range [cm]": renamed("range", "range [cm]", 100),
    "range in feet": renamed("range", "Range in feet", 1 / 0.3048),
    "Bearing (deg)": renamed("bearing", "Bearing (deg)", DEGREES),
    "yaw_deg": renamed("yaw", "yaw_deg", DEGREES),
    "full width": column("range", range=lambda rs: [str(r).replace(".", "．") for r in rs]),
    "tag_id": renamed("id", "tag_id"),
    "MarkerID": renamed("id", "MarkerID"),
    "padded ids": column("id", id=lambda ids: [f"{name:03}" for name in ids]),
    "a column like another": lambda table: table | {"range_min": STEPS, "x_mm": STEPS},
}


def assert_same(found, clean):
    for ours, theirs in zip(found, clean, strict=True):
        assert np.array_equal(ours[:, 0], theirs[:, 0])
        assert np.abs(np.sin((ours - theirs) / 2)).max() < 1e-9  # Whole turns do not count.


@pytest.mark.parametrize("form", STATED)
def test_what_a_log_states_is_converted_without_a_word(form, tmp_path):
    found, tally = read(tmp_path, POSES, change=STATED[form])
    assert_same(found, read(tmp_path, POSES)[0])
    assert not tally.messages


@pytest.mark.parametrize(
    ("odometry", "change", "word"),
    [
        (POSES, column("t", t=lambda _: MILLIS), "ms since 1970"),
        (POSES, column("t", t=lambda _: MILLIS * 10**3), "µs since 1970"),
        (POSES, column("t", t=lambda _: MILLIS * 10**6), "ns since 1970"),
        (POSES, renamed("bearing", "bearing", DEGREES), "degrees"),
        (POSES, renamed("yaw", "yaw", DEGREES), "degrees"),
        (POSES, column("yaw", yaw=lambda yaw: yaw * DEGREES % 360), "degrees"),
        (BEND, renamed("yaw", "yaw", DEGREES), "degrees"),
        (TWISTS, renamed("omega", "omega", DEGREES), "degrees"),
        (STEERS, renamed("steering", "steering", DEGREES), "degrees"),
    ],
)
def test_what_a_log_leaves_unsaid_is_converted_with_a_note(odometry, change, word, tmp_path):
    found, tally = read(tmp_path, odometry, change=change)
    assert_same(found, read(tmp_path, odometry)[0])
    assert word in tally.messages["log_guess"]


@pytest.mark.parametrize(
    ("odometry", "detections"),
    [
        (POSES, SEEN | {"bearing": 3 * np.sin(STEPS) - YAW}),
        (TWISTS, SEEN | {"bearing": 3 * np.sin(STEPS) - YAW}),
        (POSES, SEEN | {"bearing": STEPS % 63 / 10}),
        (POSES | {"x": STEPS / 10, "y": 0 * YAW}, SEEN),
        (TWISTS | {"omega": np.where(STEPS % 10, 0.5, 40)}, SEEN),
    ],
    ids=["unwrapped", "unwrapped by a twist", "to a full turn", "spinning sideways", "glitches"],
)
def test_large_radians_are_not_taken_for_degrees(odometry, detections, tmp_path):
    (motions, scans, _), tally = read(tmp_path, odometry, detections)
    assert np.array_equal(motions[:, : len(odometry)].T, list(odometry.values()))
    assert np.array_equal(scans[:, 2], detections["bearing"])
    assert not tally.messages


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (renamed("id", "object_id"), "'object_id' is not used"),
        (column("id", id=lambda _: STEPS, tag_id=list), "'tag_id' is not used"),
        (column("t", t=lambda _: 100 * STEPS), "t [ms]"),
        (column("t", t=lambda t: 25569 + t / 86400), "give seconds"),  # a spreadsheet's days
    ],
)
def test_what_may_be_misread_is_named(change, words, tmp_path):
    assert words in read(tmp_path, POSES, change=change)[1].messages["log_guess"]


@pytest.mark.parametrize(
    ("cut_off", "count"), [(b"", 0), (b"1700000040,2,0.1,1", 3), (bytes(512) + b"40,2,0.1,1\n", 3)]
)
def test_zeros_after_a_power_cut_cost_only_the_row_that_was_cut(cut_off, count, tmp_path):
    found, tally = read(tmp_path, POSES, ending=cut_off + bytes(4096))
    assert_same(found, read(tmp_path, POSES)[0])
    assert tally.dropped["cut_off_line"] == count


def test_text_that_a_spreadsheet_would_run_stays_text_and_reads_back(tmp_path):
    names = ["=1+1", "+A1", "-x", "@SUM(A1)", "'=quoted", "'plain", '="7"']
    scan = Scan(0.0, [1.0] * 7, [-0.5] * 7, names, names)
    truth = Truth(landmarks=dict.fromkeys(names, (-1.0, 2.0)))
    write_csv_log(tmp_path, [Odometry(0, 0, 0, 0), scan], truth, {})
    for name in ("detections.csv", "landmarks.csv"):
        rows = csv.DictReader((tmp_path / name).read_text().splitlines())
        assert {row["id"][0] for row in rows} == {"'"}
    recording = open_recording(tmp_path)
    _, found = recording.events(Parameters(), Tally())
    assert found.ids == found.signatures == list(recording.truth.landmarks) == names
