"""CSV logs as programs, people and spreadsheets save them."""

import math

import numpy as np
import pytest

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Odometry, Scan, Steering, Velocity
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.csv_log import write_csv_log
from ekf_slam_ros.files.inputs import open_recording

ODOMETRY = "t,x,y,yaw\n1.5,0.0,0.0,0.0\n2.5,1.25,-0.5,0.125\n"
DETECTIONS = "t,range,bearing,id\n1.5,2.5,-0.25,0\n1.5,3.125,0.5,dör\n2.5,1.75,0.1,\n"
EXPECTED = [
    Odometry(1.5, 0, 0, 0),
    Scan(1.5, [2.5, 3.125], [-0.25, 0.5], [0, "dör"]),
    Odometry(2.5, 1.25, -0.5, 0.125),
    Scan(2.5, [1.75], [0.1], [None]),
]


def events_of(path, **settings):
    recording = open_recording(path)
    events = recording.events(Parameters.of(recording.settings, settings), Tally())
    return [type(e)(*(f.tolist() if isinstance(f, np.ndarray) else f for f in e)) for e in events]


def log(folder, odometry=ODOMETRY, detections=DETECTIONS, encoding="utf-8"):
    (folder / "Odometry.CSV").write_bytes(odometry.encode(encoding))
    (folder / "detections.csv").write_bytes(detections.encode(encoding))
    return folder


def by_row(change):
    return lambda text: "\n".join(change(row) for row in text.splitlines())


def below_header(extra):
    return lambda text: text.replace("\n", f"\n{extra}\n", 1)


FORMS = {
    "plain": str,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "quoted decimal commas": by_row(lambda r: '"' + r.replace(",", '","').replace(".", ",") + '"'),
    "reversed columns": by_row(lambda row: ",".join(reversed(row.split(",")))),
    "extra column": by_row(lambda row: f"{row},note"),
    "headings": lambda text: text.replace("t,", "Time (s),").replace("range", "RANGE [m]"),
    "title": lambda text: f"Run 7, in the lab\n\n{text}",
    "blank rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "comments": below_header("# from here on\n#9.5,1,1,1"),
    "units row": below_header("s,m,-,"),
    "joined": lambda text: text + text.splitlines()[0],
    "rows out of order": lambda text: below_header(text.splitlines()[-1])(text.rsplit("\n", 2)[0]),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_events(form, encoding, tmp_path):
    change = FORMS[form]
    assert events_of(log(tmp_path, change(ODOMETRY), change(DETECTIONS), encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("detections", "words"),
    [
        ("title\nt,range,bearing\n1,2,0\n\n2,far,0", "line 5: range is 'far'"),
        ("t,range,bearing\n1,2,0\n2,2,left", "line 3: bearing is 'left'"),
        ("t,range,bearing\n#DIV/0!,2,0", "line 2: t is '#DIV/0!'"),
        ("t,range,bearing\n1,2,5,0,1", "line 2: .*semicolons"),
        ("t;range;bearing\n1;2.5;0\n2;1,250;0", "line 3: .*decimal mark"),
        ("t,range,bearing (gon)\n1,2,30", "'gon'"),
        ("t,range,bearing\ns,deg,rad\n1,2,0", "range is in 'deg'"),
        ("t,range,bearing\n01/02/2024 10:00:00,2,0", "line 2: .*dates like"),
        ("t,range,bearing\n2024-02-30T10:00:00,2,0", "line 2: .*dates like"),
        ("t,range,bearing\n50000000000000,2,0", "State its unit"),
        ("t,range,bearing,tag_id,marker_id\n", "two columns for id"),
        ("t,distance,angle\n1,2,0", "line 1: .*t,range,bearing or t,x,y"),
        ("t,range,range,bearing\n", "two columns"),
        ("t,range,bearing\n" + "1,2,0\n" * 1001, "line 1002: .*limit of 1,000"),
    ],
    ids=range(14),
)
def test_errors_name_the_file_and_line(detections, words, tmp_path):
    with pytest.raises(SlamError, match=f"detections.csv.*{words}"):
        open_recording(log(tmp_path, detections=detections))


def test_a_name_in_an_unknown_code_page_is_refused(tmp_path):
    with pytest.raises(SlamError, match=r"line 3: .*UTF-8"):
        open_recording(log(tmp_path, ODOMETRY, DETECTIONS.replace("dör", "дверь"), "cp1251"))


def test_points_empty_scans_and_bad_measurements(tmp_path):
    folder = log(tmp_path, detections="t,x,y\n1.5,0,2\n2,,\n2.2,nan,1")
    _, point, empty, bad, _ = events_of(folder / "detections.csv")
    assert (point.ranges, point.bearings, empty.ranges) == ([2], [math.pi / 2], [])
    assert math.isnan(bad.ranges[0])


@pytest.mark.parametrize(
    "motion", [Odometry(0.1, 1 / 3, 2, 3), Velocity(0.1, 1, 2, 0.3), Steering(0.1, 1, 0.2)]
)
def test_a_written_log_reads_back_exactly(motion, tmp_path):
    scan = Scan(0.1, [1 / 7, 2], [0.1, -3], ['a,"b"', None], ["blue", 2], delays=[0.0, 0.01])
    truth = Truth(np.array([[0.1, 1, 2, 3]]), {"a": (1.0, 2.0)}, (3.78, 0.5))
    write_csv_log(tmp_path / "new", [motion, scan], truth, {"motion.model": "car"})
    assert events_of(tmp_path / "new") == [motion, scan]
    found = open_recording(tmp_path / "new").truth
    assert found.poses.tolist() == truth.poses.tolist()
    assert (found.landmarks, found.point_on_base) == (truth.landmarks, truth.point_on_base)


def test_what_is_not_a_whole_log_is_refused(tmp_path):
    with pytest.raises(SlamError, match="not a recording"):
        open_recording(tmp_path)
    with pytest.raises(SlamError, match="No such file"):
        open_recording(tmp_path / "absent")
    with pytest.raises(SlamError, match=r"motion\.model"):
        events_of(log(tmp_path, "t,speed,steering\n1,1,0"))
    with pytest.raises(SlamError, match="--robot"):
        open_recording(tmp_path, robot=1)
    with pytest.raises(SlamError, match="--msg-path"):
        open_recording(tmp_path, msg_path=[tmp_path])
    (tmp_path / "detections.csv").unlink()
    with pytest.raises(SlamError, match=r"no detections\.csv"):
        open_recording(tmp_path)
