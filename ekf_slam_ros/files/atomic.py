"""Writing a file so that it is always either the old one or the whole new one."""

from __future__ import annotations

import contextlib
import glob
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.text import expanded

ABANDONED_AFTER = 3600.0  # seconds


@contextlib.contextmanager
def write_atomically(path: Path | str) -> Iterator[BinaryIO]:
    """Give a binary file that replaces ``path`` once the block has ended without an error."""
    with staged(path) as draft, draft.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def staged(path: Path | str) -> Iterator[Path]:
    """Give a hidden name beside ``path``, and move the file or folder made there into place."""
    # Resolved, so that a symbolic link is written through and not replaced.
    target = Path(os.path.realpath(expanded(path)))
    draft = target.parent / f".{target.name[:50]}.{os.urandom(4).hex()}.part"
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise OSError("it is a device or a pipe")
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(draft)
        yield draft
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
        _sync(target.parent)
    except OSError as error:
        in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
        reason = "a file is in the way of its folder" if in_the_way else error.strerror or error
        raise SlamError(f"Cannot write {path}: {reason}. Choose another place.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with contextlib.suppress(OSError):
            draft.unlink()


def _remove_abandoned(draft: Path) -> None:
    """Remove the drafts of this file that killed writers left, lest they fill the disk."""
    pattern = glob.escape(draft.name.rsplit(".", 2)[0]) + "." + "[0-9a-f]" * 8 + ".part"
    with contextlib.suppress(OSError):
        for old in draft.parent.glob(pattern):
            if old.stat().st_mtime < time.time() - ABANDONED_AFTER:
                old.unlink()


def _sync(folder: Path) -> None:
    """Make a rename survive a power cut, on file systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
