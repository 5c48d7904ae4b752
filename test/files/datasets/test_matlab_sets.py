import shutil

import numpy as np
import pytest
from scipy.io import savemat
from shared_data import shared

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Scan, Steering, Velocity
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.datasets import recognise

WOODS = {
    "t": [0.0, 0.1],
    "v": [0.5, 0.0],
    "om": [-0.2, 0.0],
    "r": [[0.0, 0.0, 0.0], [2.0, 0.0, 3.0]],
    "b": [[0.0, 0.0, 0.0], [0.1, 0.0, -0.4]],
}


def events_of(recording, values=None):
    return list(recording.events(Parameters.of(values or {}), Tally()))


def saved(path, variables):
    savemat(path, variables)
    return path


def test_a_run_is_known_by_its_content_and_needs_no_truth(tmp_path):
    path = saved(tmp_path / "a.mat", WOODS).rename(tmp_path / "anything")
    recording = recognise(path)
    _, empty, move, scan = events_of(recording)
    assert recording.preset == "lost_in_the_woods"
    assert len(recording.truth.poses) == len(recording.truth.landmarks) == len(empty.ranges) == 0
    assert move == Velocity(0.1, 0.5, -0.2)
    assert (list(scan.ranges), list(scan.bearings), scan.ids) == ([2, 3], [0.1, -0.4], [0, 2])


def test_other_input_is_left_to_other_readers(tmp_path):
    (tmp_path / "odometry.csv").write_text("t,v,omega\n")
    for path in (tmp_path, tmp_path / "odometry.csv", tmp_path / "absent"):
        assert recognise(path) is None


def test_the_speed_read_at_rest_counts_as_zero(tmp_path):
    v = np.r_[np.full(20, -0.02), 0.3, 0.3]
    run = {"t": np.arange(22) / 10, "v": v, "om": 0 * v, "r": np.zeros((22, 3))}
    moves = events_of(recognise(saved(tmp_path / "a.mat", run | {"b": run["r"]})))[::2]
    assert [move.v for move in moves] == pytest.approx([0.0] * 21 + [0.32])


def test_a_damaged_file_is_named_when_alone_and_ignored_beside_a_run(tmp_path):
    (tmp_path / "old.mat").write_bytes(b"MATLAB 5.0 and no more")
    with pytest.raises(SlamError, match=r"old\.mat is cut off"):
        recognise(tmp_path)
    saved(tmp_path / "a.mat", WOODS)
    assert recognise(tmp_path).preset == "lost_in_the_woods"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"v": [1.0, 2.0, 3.0]}, "'v' has the size"),
        ({"b": [[1.0], [2.0]]}, "'b' has the size"),
        ({"t": [0.0, np.nan]}, "'t' has a time"),
        ({"t": []}, "'t' has the size"),
        ({"om": "fast"}, "'om' does not hold real numbers"),
    ],
)
def test_a_wrong_variable_is_refused_by_name(tmp_path, change, message):
    with pytest.raises(SlamError, match=message):
        recognise(saved(tmp_path / "a.mat", WOODS | change))


def test_a_file_cut_at_any_length_is_refused(tmp_path):
    whole = saved(tmp_path / "a.mat", WOODS).read_bytes()
    for length in range(8, len(whole), 7):
        (tmp_path / "a.mat").write_bytes(whole[:length])
        with pytest.raises(SlamError, match=r"cut off|not a whole known run"):
            recognise(tmp_path / "a.mat")


def test_a_folder_of_two_runs_and_a_needless_robot_are_refused(tmp_path):
    with pytest.raises(SlamError, match="leave out --robot"):
        recognise(saved(tmp_path / "a.mat", WOODS), robot=2)
    saved(tmp_path / "b.mat", WOODS)
    with pytest.raises(SlamError, match=r"a\.mat, b\.mat"):
        recognise(tmp_path)


def sighted_points(recording, scan, heading):
    """Place a scan's detections by the truth alone."""
    t, x, y, _ = recording.truth.poses.T
    laser = np.interp(scan.t, t, x + 1j * y)
    return laser + scan.ranges * np.exp(1j * (scan.bearings + heading))


def test_lost_in_the_woods_sightings_fall_on_their_surveyed_tubes():
    recording = recognise(shared("lost_in_the_woods/dataset2.mat"))
    yaws = dict(recording.truth.poses[:, [0, 3]].tolist())
    ahead = recording.settings["sensor.mount"][0]
    misses = []
    for scan in events_of(recording)[1::100]:
        if scan.t in yaws:
            yaw = yaws[scan.t]
            points = sighted_points(recording, scan, yaw) + ahead * np.exp(1j * yaw)
            misses.extend(abs(points - [complex(*recording.truth.landmarks[i]) for i in scan.ids]))
    assert len(misses) > 500
    assert np.median(misses) < 0.06


def test_victoria_park_is_read_from_its_folder_in_time_order():
    recording = recognise(shared("victoria_park"))
    events = events_of(recording)
    scans = [event for event in events if isinstance(event, Scan)]
    bearings = np.concatenate([scan.bearings for scan in scans])
    order = [(event.t, isinstance(event, Scan)) for event in events]
    assert order == sorted(order)
    assert (len(scans), sum(isinstance(event, Steering) for event in events)) == (7249, 61945)
    assert -1.6 < bearings.min() < -1.4 < 1.4 < bearings.max() < 1.6
    assert len(recording.truth.poses) == 4466 - 1
    assert recording.truth.poses[:, 1].min() > -200
    assert recording.truth.poses[-1, 0] == pytest.approx(events[-1].t, abs=1)


def test_victoria_park_needs_no_gps_but_gps_alone_is_no_run(tmp_path):
    run = shutil.copy(shared("victoria_park/VictoriaParkSinSincronizar.mat"), tmp_path / "run.mat")
    assert len(recognise(run).truth.poses) == 0
    with pytest.raises(SlamError, match="VictoriaParkSinSincronizar"):
        recognise(shared("victoria_park/aa3_gpsx.mat"))


def test_car_park_reflectors_lie_at_the_ranges_of_the_surveyed_poles():
    recording = recognise(shared("sydney_car_park/data_set.mat"))
    poles = np.array([complex(*point) for point in recording.truth.landmarks.values()])
    events = events_of(recording, {"scan": {"min_intensity": 1, "pole_radius": 0.03}})
    scans = [event for event in events if isinstance(event, Scan)]
    t, x, y, _ = recording.truth.poses.T
    misfits = [
        abs(abs(poles - np.interp(scan.t, t, x + 1j * y)) - distance).min()
        for scan in scans
        for distance in scan.ranges
    ]
    assert (len(scans), len(poles)) == (586, 15)
    assert len(misfits) > 500
    assert np.median(misfits) < 0.1
