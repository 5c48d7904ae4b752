"""A save never loses the one before it."""

import os

import numpy as np
import pytest

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState
from ekf_slam_ros.files.maps import read_map
from ekf_slam_ros.files.save_folder import SaveFolder
from ekf_slam_ros.files.states import read_state


def save(folder, name, series):
    folder.write([Landmark(name, 0.0, 0.0, np.eye(2))], "map", SavedState({"n": name}, {}), series)


def held(path):
    """Return the newest save's name, and those of the earlier ones."""
    names = []
    for folder in [path, *path.glob("earlier/*")]:
        names.append(read_map(folder / "map.yaml")[0].id)
        assert read_state(folder / "state.npz").header == {"n": names[-1]}
    return names[0], sorted(names[1:])


def test_every_save_outside_a_series_is_kept(tmp_path):
    folder = SaveFolder(tmp_path / "new" / "folder")
    for name in range(3):
        save(folder, name, None)
    assert held(folder.path) == (2, [0, 1])


def test_only_the_last_of_each_series_and_run_is_kept(tmp_path):
    folder = SaveFolder(tmp_path)
    for name, series in enumerate([0, 0, 0, 1, 1]):
        save(folder, name, series)
    save(SaveFolder(tmp_path), 5, 1)
    save(folder, 6, 1)  # Another node has written here in the meantime.
    assert held(tmp_path) == (6, [2, 4, 5])


def test_a_file_system_without_links_gets_copies(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    folder = SaveFolder(tmp_path)
    for name in range(2):
        save(folder, name, None)
    assert held(tmp_path) == (1, [0])


def test_what_cannot_be_kept_is_not_replaced(tmp_path):
    save(SaveFolder(tmp_path), 0, None)
    (tmp_path / "earlier").write_text("in the way")
    with pytest.raises(SlamError, match="Cannot write into"):
        save(SaveFolder(tmp_path), 1, None)
    assert read_map(tmp_path / "map.yaml")[0].id == 0
