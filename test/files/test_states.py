"""The saved state's file."""

import io
import json
import tracemalloc
import zipfile

import numpy as np
import pytest
import ros_messages as ros

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import SavedState
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.files.maps import read_start
from ekf_slam_ros.files.states import write_state


def test_a_run_resumed_from_the_file_equals_an_unbroken_one(tmp_path):
    events, unbroken = ros.take(ros.plain_drive())[0], Engine()
    for event in events[:31]:
        unbroken.add(event)
    write_state(tmp_path / "state.npz", unbroken.snapshot())
    resumed = Engine(start=read_start(tmp_path / "state.npz"))
    for event in events[31:]:
        unbroken.add(event)
        resumed.add(event)
    assert resumed.map_covariance() == pytest.approx(unbroken.map_covariance(), abs=1e-12)
    assert resumed.pose().covariance == pytest.approx(unbroken.pose().covariance, abs=1e-12)


@pytest.mark.parametrize("order", "CF")
def test_a_large_matrix_is_never_held_twice(order, tmp_path):
    matrix = np.arange(3200.0**2).reshape((3200, 3200), order=order)[:-1, :-1]
    tracemalloc.start()
    write_state(tmp_path / "state.npz", SavedState({}, {"covariance": matrix}))
    writing = tracemalloc.get_traced_memory()[1]
    tracemalloc.reset_peak()
    found = read_start(tmp_path / "state.npz").arrays["covariance"]
    reading = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, matrix)
    assert writing < 0.6 * matrix.nbytes
    assert reading < 1.2 * matrix.nbytes


def test_field_case_21_a_cut_off_or_altered_state_is_refused(tmp_path):
    write_state(path := tmp_path / "state.npz", SavedState({}, {"a": np.ones(1000)}))
    whole = path.read_bytes()
    for damaged in (whole[:10], whole[:5000], whole[:-1], whole[:5000] + b"x" + whole[5001:]):
        path.write_bytes(damaged)
        with pytest.raises(SlamError, match="cut off or damaged"):
            read_start(path).arrays["a"]


def archive(path, version, array):
    np.save(data := io.BytesIO(), array)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("header.json", json.dumps({"format": version, "state": {}}))
        file.writestr("a.npy", data.getvalue())
    return path


def test_pickles_newer_formats_and_other_archives_are_refused(tmp_path):
    path = tmp_path / "state.npz"
    with pytest.raises(SlamError, match="array of numbers"):
        read_start(archive(path, 1, np.array([{}]))).arrays["a"]
    with pytest.raises(SlamError, match="format 3"):
        read_start(archive(path, 3, np.ones(1)))
    np.savez(path, a=np.ones(1))
    with pytest.raises(SlamError, match="not a saved state"):
        read_start(path)
