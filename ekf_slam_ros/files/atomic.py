"""Writing a file so that it is always either the old one or the whole new one."""

from __future__ import annotations

import contextlib
import glob
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.locks import locked
from ekf_slam_ros.files.text import expanded


@contextlib.contextmanager
def write_atomically(path: Path | str) -> Iterator[BinaryIO]:
    """Give a binary file that replaces ``path`` once the block has ended without an error."""
    with staged(path) as draft, draft.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def staged(path: Path | str) -> Iterator[Path]:
    """Give a hidden place near ``path``, and move the file or folder made there into place."""
    # Resolved, so that a symbolic link is written through and not replaced.
    target = Path(os.path.realpath(expanded(path)))
    with refusing_failure(path), drafts_for(target) as drafts:
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise OSError("it is a device or a pipe")
        draft = drafts / target.name
        yield draft
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
        sync(target.parent)


@contextlib.contextmanager
def drafts_for(target: Path) -> Iterator[Path]:
    """Give a hidden folder beside ``target``. It is locked for as long as its writer lives."""
    target.parent.mkdir(parents=True, exist_ok=True)
    remove_abandoned_drafts(target)
    while True:
        folder = target.parent / f".{target.name[:50]}.{os.urandom(4).hex()}.part"
        folder.mkdir()
        with locked(folder):
            if not folder.exists():
                continue  # Another writer cleared it away before it was locked.
            try:
                yield folder
            finally:
                shutil.rmtree(folder, ignore_errors=True)
            return


def remove_abandoned_drafts(target: Path) -> None:
    """Remove the drafts of this file that killed writers left, lest they fill the disk."""
    for draft in target.parent.glob(f".{glob.escape(target.name[:50])}.{'[0-9a-f]' * 8}.part"):
        with contextlib.suppress(OSError), locked(draft, wait=False) as abandoned:
            if abandoned and draft.is_dir():
                shutil.rmtree(draft)
            elif abandoned:
                draft.unlink()


@contextlib.contextmanager
def refusing_failure(path: Path | str) -> Iterator[None]:
    """Turn the system's errors into one message about ``path``."""
    try:
        yield
    except OSError as error:
        in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
        reason = "a file is in the way of its folder" if in_the_way else error.strerror or error
        raise WriteError(path, str(reason)) from None


class WriteError(SlamError):
    """A file could not be written."""

    def __init__(self, path: Path | str, reason: str) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return f"Cannot write {self.path}: {self.reason}. Choose another place."


def sync(path: Path) -> None:
    """Make a file, or the renames in a folder, survive a power cut where that can be done."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
