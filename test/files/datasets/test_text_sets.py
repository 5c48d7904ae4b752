import math

import numpy as np
import pytest
from shared_data import shared

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Odometry, Scan, Velocity
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.datasets import recognise

MRCLAM = {
    "Barcodes.dat": "# Subject, barcode\n1 5\n6 63\n7 81\n",
    "Robot2_Odometry.dat": "10.0 0.1 0.0\n10.5 0.9 0.9\n10.5 0.2 0.3\n\n11.0\t0.0\t0.0\n",
    "Robot2_Measurement.dat": "10.5 63 2.0 0.1\n10.501 81 3.0 0.2\n10.7 5 1.0 0.0\n10.7 99 1 0\n",
}
ASSOCIATED = """ODOMETRY 0 1 1.0 0.0 1.5707963267948966 0.0001 0 0 4e-06 0 4e-06
LANDMARK 1 2 3.0 -4.0 0.4 0 0.4
ODOMETRY 1 3 2.0 0.0 0.0 0.0001 0 0 4e-06 0 4e-06
"""


def mrclam(folder, encoding="utf-8", **changes):
    folder.mkdir(exist_ok=True)
    for name, text in (MRCLAM | changes).items():
        if text is not None:
            (folder / name).write_text(text, encoding)
    return folder


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_mrclam_commands_hold_until_the_next_and_one_image_is_one_scan(tmp_path, encoding):
    tally = Tally()
    recording = recognise(mrclam(tmp_path, encoding))
    events = list(recording.events(Parameters(), tally))
    image, robots_only = (event for event in events if isinstance(event, Scan))
    t, v, omega, _ = np.transpose([event for event in events if isinstance(event, Velocity)])
    assert t == pytest.approx(np.linspace(10, 11, 11))
    assert (list(v[1:]), list(omega[1:])) == ([0.1] * 5 + [0.2] * 5, [0.0] * 5 + [0.3] * 5)
    assert (image.t, image.ids, list(image.ranges)) == (10.5, [6, 7], [2.0, 3.0])
    assert robots_only.ids == []
    assert tally.dropped == {"moving_robot": 1, "unknown_barcode": 1}
    assert len(recording.truth.poses) == 0


def test_mrclam_is_found_from_a_file_and_from_the_folder_above(tmp_path):
    folder = mrclam(tmp_path / "set1")
    assert recognise(tmp_path).name == "set1, robot 2"
    assert recognise(folder / "Robot2_Odometry.dat").name == "set1, robot 2"
    with pytest.raises(SlamError, match="no robot 3: give --robot one of 2"):
        recognise(folder, robot=3)
    mrclam(tmp_path / "set2")
    with pytest.raises(SlamError, match="set1, set2"):
        recognise(tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("Barcodes.dat", None, "Barcodes.dat is missing"),
        ("Robot2_Measurement.dat", "# Nothing\n", "Measurement.dat is empty"),
        ("Robot2_Odometry.dat", "1 0 0\n2 0\n3 0 0\n", "Odometry.dat, line 2"),
        ("Robot2_Odometry.dat", "nan 0 0\n", "line 1: the first number is not finite"),
        ("Robot2_Groundtruth.dat", "1 0 zero 0\n", "Groundtruth.dat, line 1"),
    ],
)
def test_a_damaged_mrclam_file_is_refused_by_name(tmp_path, name, text, message):
    with pytest.raises(SlamError, match=message):
        recognise(mrclam(tmp_path, **{name: text}))


def test_renamed_mrclam_files_are_known_by_their_headers(tmp_path):
    titles = ("Barcode", "Odometry", "Measurement")
    for name, title, text in zip("abc", titles, MRCLAM.values(), strict=True):
        (tmp_path / f"{name}.txt").write_text(f"# {title} Data Fomat:\n{text}")
    renamed, original = recognise(tmp_path), recognise(mrclam(tmp_path / "original"))
    assert repr(list(renamed.events(None, Tally()))) == repr(list(original.events(None, Tally())))
    (tmp_path / "d.txt").write_text((tmp_path / "b.txt").read_text())
    with pytest.raises(SlamError, match=r"b\.txt, d\.txt"):
        recognise(tmp_path)


def test_a_last_line_that_is_cut_off_is_left_out_and_counted(tmp_path):
    (tmp_path / "graph").write_text(ASSOCIATED + "LANDM")
    folder = mrclam(tmp_path / "set", **{"Robot2_Odometry.dat": "10 0.1 0\n11 0.1 0\n12 0."})
    for path, moves in ((tmp_path / "graph", 3), (folder, 11)):
        tally = Tally()
        events = list(recognise(path).events(None, tally))
        assert sum(not isinstance(event, Scan) for event in events) == moves
        assert tally.dropped["cut_off_line"] == 1


def test_mrclam_bearings_point_at_the_surveyed_subjects():
    recording = recognise(shared("mrclam/MRCLAM_Dataset6"), robot=4)
    poses, misses = recording.truth.poses, []
    for scan in recording.events(Parameters(), Tally()):
        if isinstance(scan, Scan):
            _, x, y, yaw = poses[np.searchsorted(poses[:, 0], scan.t)]
            rays = [complex(*recording.truth.landmarks[i]) - complex(x, y) for i in scan.ids]
            misses.extend(abs(np.angle(np.exp(-1j * (yaw + scan.bearings)) * rays)))
    assert len(misses) > 2000
    assert np.median(misses) < 0.02


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_associated_moves_are_chained_and_trees_become_range_and_bearing(tmp_path, encoding):
    (tmp_path / "graph").write_text(ASSOCIATED, encoding)
    *_, scan, end, _ = recognise(tmp_path / "graph").events(Parameters(), Tally())
    assert (scan.ranges, scan.bearings, scan.ids) == ((5.0,), (math.atan2(-4, 3),), (2,))
    assert end[1:] == pytest.approx((1.0, 2.0, math.pi / 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ASSOCIATED[:-20] + "\n", "line 3: expected 11 numbers"),
        (ASSOCIATED.replace("ODOMETRY 1", "ODOMETRY 7"), "line 3: it starts from pose 7"),
        (ASSOCIATED.replace("LANDMARK", "VERTEX"), "line 2: 'VERTEX' is not"),
        (ASSOCIATED.replace("3.0", "inf"), "line 2: a number is not finite"),
    ],
)
def test_a_damaged_associated_file_is_refused_at_its_line(tmp_path, text, message):
    (tmp_path / "graph").write_text(text)
    with pytest.raises(SlamError, match=message):
        recognise(tmp_path / "graph")


def test_associated_victoria_park_has_its_151_trees():
    events = list(recognise(shared("victoria_park/victoria_park.txt")).events(None, Tally()))
    assert sum(isinstance(event, Odometry) for event in events) == 6969
    assert len({i for event in events if isinstance(event, Scan) for i in event.ids}) == 151
