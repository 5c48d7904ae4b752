"""A folder for ``map.yaml`` and ``state.npz`` that never loses what it held before."""

from __future__ import annotations

import itertools
import os
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState
from ekf_slam_ros.files.maps import write_map
from ekf_slam_ros.files.results import MAP, STATE
from ekf_slam_ros.files.states import write_state

EARLIER = "earlier"


class SaveFolder:
    """Before a save replaces files, they are kept under ``earlier/``, by their time.

    The one exception is an earlier save that was made here under the same ``series``.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._series: int | None = None
        self._replaceable: set[tuple[int, int, int]] = set()

    def write(
        self, landmarks: Sequence[Landmark], frame: str, state: SavedState, series: int | None
    ) -> None:
        """Save a map. ``series`` names the map that it is a later version of, if any."""
        if series != self._series:
            self._series, self._replaceable = series, set()
        try:
            self._keep_earlier()
            try:
                write_map(self.path / MAP, landmarks, frame)
                write_state(self.path / STATE, state)
            finally:
                if series is not None:
                    self._replaceable = set(map(_identity, self._files()))
        except OSError as error:
            raise SlamError(
                f"Cannot write into {self.path}: {error.strerror or error}. Change save.directory."
            ) from None

    def _files(self) -> list[Path]:
        return [self.path / name for name in (MAP, STATE) if (self.path / name).is_file()]

    def _keep_earlier(self) -> None:
        files = self._files()
        if self._replaceable.issuperset(map(_identity, files)):
            return
        when = time.strftime("%Y-%m-%d_%H-%M-%S", time.localtime(files[0].stat().st_mtime))
        for name in itertools.chain([when], (f"{when}_{n}" for n in itertools.count(2))):
            folder = self.path / EARLIER / name
            if not os.path.lexists(folder):
                break
        folder.mkdir(parents=True)
        for file in files:
            try:
                # A save replaces a file and never writes into it, so a link is as good as a copy.
                os.link(file.resolve(), folder / file.name)
            except OSError:
                shutil.copy2(file, folder)
        self._replaceable = set(map(_identity, files))


def _identity(file: Path) -> tuple[int, int, int]:
    status = file.stat()
    return status.st_ino, status.st_mtime_ns, status.st_size
