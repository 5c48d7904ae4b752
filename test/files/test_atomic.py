"""A file is always the old one or the whole new one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import ekf_slam_ros
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.atomic import write_atomically

KILLED_WRITER = """
import os, signal, sys
from ekf_slam_ros.files.atomic import write_atomically
with write_atomically(sys.argv[1]) as file:
    file.write(b"half" * 100_000)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def write(path, data=b"old"):
    with write_atomically(path) as file:
        file.write(data)
    return path


def test_field_case_21_a_missing_folder_is_made(tmp_path):
    assert write(tmp_path / "a" / "b" / "map.yaml").read_bytes() == b"old"


def test_field_case_21_an_unwritable_place_gives_the_reason(tmp_path):
    with pytest.raises(SlamError, match="a file is in the way"):
        write(write(tmp_path / "file") / "map.yaml")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(SlamError, match="pipe"):
        write(tmp_path / "pipe")
    if os.geteuid():  # Nothing is read-only to root.
        (tmp_path / "locked").mkdir(mode=0o500)
        with pytest.raises(SlamError, match="Permission denied"):
            write(tmp_path / "locked" / "map.yaml")


def test_field_case_21_a_kill_leaves_the_old_file_whole(tmp_path):
    path, root = write(tmp_path / "map.yaml"), Path(ekf_slam_ros.__file__).parents[1]
    assert subprocess.run([sys.executable, "-c", KILLED_WRITER, path], cwd=root).returncode == -9
    assert path.read_bytes() == b"old"
    assert len(list(tmp_path.glob(".*"))) == 1
    assert list(write(path, b"new").parent.iterdir()) == [path]


def test_the_draft_of_a_living_writer_is_left_alone(tmp_path):
    with write_atomically(path := tmp_path / "map.yaml") as slow:
        write(path, b"quick")
        slow.write(b"slow")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"slow"]


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    path = write(tmp_path / "map.yaml")
    with pytest.raises(SlamError, match="No space"), write_atomically(path):
        raise OSError(28, "No space left on device")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_links_and_permissions_are_kept(tmp_path):
    (target := write(tmp_path / "real")).chmod(0o600)
    (link := tmp_path / "link").symlink_to(target)
    assert write(link, b"new").is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o600)
