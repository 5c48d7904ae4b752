"""A save never loses the one before it."""

import itertools
import os
import threading

import numpy as np
import pytest

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState
from ekf_slam_ros.files.maps import read_map
from ekf_slam_ros.files.save_folder import SaveFolder
from ekf_slam_ros.files.states import read_state


def save(folder, name, series):
    folder.write([Landmark(name, 0.0, 0.0, np.eye(2))], "map", SavedState({"n": name}, {}), series)


def held_now(folder):
    """Return the name of a save, on which both of its files must agree."""
    name = read_map(folder / "map.yaml")[0].id
    assert read_state(folder / "state.npz").header == {"n": name}
    return name


def held(path):
    """Return the newest save's name, and those of the earlier ones."""
    return held_now(path), sorted(map(held_now, path.glob("earlier/*")))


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
    assert held(tmp_path) == (6, [2, 5])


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


def test_field_case_28_writers_at_one_instant_lose_no_map(tmp_path):
    folders, start = [SaveFolder(tmp_path) for _ in range(4)], threading.Barrier(4)

    def run(number):
        for version in range(10):
            start.wait(10)
            save(folders[number], 10 * number + version, 0)

    threads = [threading.Thread(target=run, args=[number]) for number in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    newest, earlier = held(tmp_path)
    assert sorted([newest, *earlier]) == [9, 19, 29, 39]
    assert sum(folder.displaced is not None for folder in folders) >= 3


def test_the_save_of_an_earlier_run_is_not_taken_for_a_second_writers(tmp_path):
    save(SaveFolder(tmp_path), 0, None)
    folder = SaveFolder(tmp_path)
    for name in (1, 2):
        save(folder, name, None)
        assert folder.displaced is None


def save_and_die(path, name, steps):
    """Save in a process that dies at one of its changes to the disk. Tell whether it did."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, 9)
        return status == 9
    countdown = itertools.count(steps, -1)

    def mortal(change):
        return lambda *a, **k: change(*a, **k) if next(countdown) else os._exit(9)

    try:
        for change in ("replace", "rename", "link", "symlink", "unlink", "mkdir", "rmdir", "fsync"):
            setattr(os, change, mortal(getattr(os, change)))
        save(SaveFolder(path), name, 0)
        os._exit(0)
    finally:
        os._exit(1)


@pytest.mark.parametrize("first", [False, True])
def test_a_kill_at_any_step_leaves_both_files_of_one_save(first, tmp_path):
    for steps in itertools.count():
        path = tmp_path / str(steps)
        if not first:
            save(SaveFolder(path), 0, 0)
        if not save_and_die(path, 1, steps):
            break
        assert (path / "map.yaml").exists() == (path / "state.npz").exists()
        survivors = {held_now(path)} if (path / "map.yaml").exists() else set()
        save_and_die(path, 2, steps)  # Clearing up after a kill may itself be cut short.
        save(SaveFolder(path), 3, 0)
        newest, earlier = held(path)
        assert newest == 3
        assert survivors | (set() if first else {0}) <= set(earlier)
        assert not list(path.rglob(".*"))
        assert not any(file.is_symlink() for file in path.iterdir())
    assert steps > 10


def test_a_users_link_is_written_through_and_permissions_are_kept(tmp_path):
    save(folder := SaveFolder(tmp_path), 0, 0)
    (tmp_path / "state.npz").chmod(0o600)
    save(folder, 1, 0)
    (tmp_path / "map.yaml").rename(real := tmp_path / "mine.yaml")
    (tmp_path / "map.yaml").symlink_to(real)
    save(folder, 2, 0)
    assert held_now(tmp_path) == read_map(real)[0].id == 2
    assert (tmp_path / "state.npz").stat().st_mode & 0o777 == 0o600
