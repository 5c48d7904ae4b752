"""Writing a file so that it is always either the old one or the whole new one."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ekf_slam_ros.core.errors import SlamError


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
    target = Path(os.path.realpath(Path(path).expanduser()))
    draft = target.parent / f".{target.name[:50]}.{os.urandom(4).hex()}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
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


def _sync(folder: Path) -> None:
    """Make a rename survive a power cut, on file systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
