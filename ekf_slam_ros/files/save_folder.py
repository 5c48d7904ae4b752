"""A folder for ``map.yaml`` and ``state.npz`` that never loses what it held before."""

from __future__ import annotations

import contextlib
import itertools
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState
from ekf_slam_ros.files.atomic import WriteError, drafts_for, sync
from ekf_slam_ros.files.geojson import GEOJSON, geojson_names, write_geojson
from ekf_slam_ros.files.maps import write_map
from ekf_slam_ros.files.results import MAP, STATE
from ekf_slam_ros.files.states import write_state
from ekf_slam_ros.files.together import write_together

EARLIER = "earlier"
_Identity = dict[str, tuple[int, int, int]]
"""What tells one save from another: each file's inode, time and size."""


class SaveFolder:
    """Before a save replaces files, they are kept under ``earlier/``, by their time.

    The one exception is an earlier save that was made here under the same ``series``.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.displaced: Path | None = None
        """Where the last save put the files of another writer that is using this folder too."""
        self._series: int | None = None
        self._last_seen = _identity(path)

    def write(
        self, landmarks: Sequence[Landmark], frame: str, state: SavedState, series: int | None
    ) -> None:
        """Save a map. ``series`` names the map that it is a later version of, if any."""
        try:
            names = MAP, STATE, *geojson_names(landmarks, self.path)
            with write_together(self.path, names, lambda: self._keeping(series)) as draft:
                write_map(draft / MAP, landmarks, frame)
                write_state(draft / STATE, state)
                if GEOJSON in names:
                    write_geojson(draft / GEOJSON, landmarks)
        except WriteError as error:
            problem = f"Cannot write into {self.path}: {error.reason}. Change save.directory."
            raise SlamError(problem) from None

    @contextlib.contextmanager
    def _keeping(self, series: int | None) -> Iterator[None]:
        """Keep what the save is about to replace, unless that is its own earlier version."""
        found = _identity(self.path)
        outdated = self._last_seen if series is not None and series == self._series else None
        kept = self._keep(list(found)) if found and found != outdated else None
        self.displaced = kept if found != self._last_seen else None
        yield
        self._series, self._last_seen = series, _identity(self.path)
        if outdated and self.displaced:
            self._discard(outdated)

    def _keep(self, names: Sequence[str]) -> Path:
        written = time.localtime((self.path / names[0]).stat().st_mtime)
        when = time.strftime("%Y-%m-%d_%H-%M-%S", written)
        free = itertools.chain([when], (f"{when}_{n}" for n in itertools.count(2)))
        folder = next(f for name in free if not os.path.lexists(f := self.path / EARLIER / name))
        with drafts_for(self.path / EARLIER / "save") as draft:
            for name in names:
                try:
                    # A save never writes into a file, so a link is as good as a copy.
                    os.link((self.path / name).resolve(), draft / name)
                except OSError:
                    shutil.copy2(self.path / name, draft)
                    sync(draft / name)
            sync(draft)
            draft.rename(folder)
        sync(folder.parent)
        return folder

    def _discard(self, outdated: _Identity) -> None:
        """Remove our earlier version, which the other writer kept, lest the disk fill up."""
        for folder in (self.path / EARLIER).iterdir():
            if _identity(folder) == outdated:
                with contextlib.suppress(OSError):
                    for name in outdated:
                        (folder / name).unlink()
                    folder.rmdir()


def _identity(folder: Path) -> _Identity:
    found = {}
    for name in (MAP, STATE, GEOJSON):
        if os.path.isfile(folder / name):  # noqa: PTH113 - Path.is_file raises if it may not look.
            with contextlib.suppress(FileNotFoundError):
                status = (folder / name).stat()
                found[name] = status.st_ino, status.st_mtime_ns, status.st_size
    return found
