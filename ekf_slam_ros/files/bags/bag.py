"""A whole bag: finding its data files, and reading them one after the other."""

from __future__ import annotations

import re
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.bags.contents import DataFile, Record, Topic
from ekf_slam_ros.files.bags.sqlite import SqliteFile
from ekf_slam_ros.files.text import read_bytes, read_yaml

METADATA = "metadata.yaml"
ZSTD = b"\x28\xb5\x2f\xfd"
_MARKS = {b"SQLite format 3": "sqlite", b"\x89MCAP": "mcap", b"#ROSBAG": "ros1", ZSTD: "zstd"}
_DATA_FILE = re.compile(r"(.*?)(?:_(\d+))?\.(?:db3|mcap|bag)(\.zstd|\.active)?", re.IGNORECASE)


def find_bag(path: Path) -> Path | None:
    """Return the bag's folder or data file that a path means, or None if it means no bag."""
    if not path.is_dir():
        if path.name == METADATA:
            return path.parent
        return path if _storage(path) or _DATA_FILE.fullmatch(path.name) else None
    if (path / METADATA).is_file() or _data_files(path):
        return path
    inside = sorted(found.parent for found in path.glob(f"*/{METADATA}"))
    if len(inside) > 1:
        raise SlamError(f"{path} holds several bags. Give one of {_names(inside)}.")
    return inside[0] if inside else None


class Bag:
    """The data files are believed rather than ``metadata.yaml``, which may be absent or wrong."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.metadata = _read_metadata(path / METADATA)
        self._scratch: Path | None = None
        paths, self._missing = self._choose_files() if path.is_dir() else ([path], [])
        self._files = {found.name: self._open(found) for found in paths}
        self.counts: Counter[Topic] = Counter()
        for file in self._files.values():
            self.counts.update(file.counts)
        if not self.counts and (not paths or self.damage()):
            problem = self.damage() or "it has no data file"
            raise SlamError(f"Nothing of the bag {path} can be read: {problem}.")

    @property
    def duration(self) -> float:
        """Seconds from the first recorded message to the last."""
        times = [time for file in self._files.values() for time in file.span or ()]
        return (max(times) - min(times)) / 1e9 if times else 0.0

    def damage(self) -> str:
        """Say what has been found cut off or missing so far, if anything."""
        cut = [name for name, file in self._files.items() if file.damaged]
        return "; ".join(
            [f"{name} is cut off or damaged" for name in cut]
            + [f"{name} is missing" for name in self._missing]
        )

    def records(self, wanted: Collection[Topic]) -> Iterator[Record]:
        """Yield the messages of some topics, still serialised."""
        for file in self._files.values():
            yield from file.records(wanted)

    def _choose_files(self) -> tuple[list[Path], list[str]]:
        """Return the folder's data files in order, and the names of listed ones that are absent."""
        found, listed = _data_files(self.path), self.metadata.get("relative_file_paths")
        if isinstance(listed, list) and listed:
            # Old bags put their folder's name in front, and users unpack compressed files.
            names = [Path(str(name)).name for name in listed]
            present = {path.name.removesuffix(".zstd"): path for path in found}
            paths = [present.get(name.removesuffix(".zstd"), self.path / name) for name in names]
            if existing := [path for path in paths if path.is_file()]:
                return existing, [path.name for path in paths if not path.is_file()]
        if len({_run_and_part(path)[0] for path in found}) > 1:
            raise SlamError(f"{self.path} holds several bags. Give one of {_names(found)}.")
        return found, []

    def _open(self, path: Path) -> DataFile:
        whole, storage = True, _storage(path)
        if storage == "zstd":
            from ekf_slam_ros.files.bags.compression import unpack_file

            plain = self._scratch_folder() / path.name
            whole, path = unpack_file(path, plain), plain
            storage = _storage(path)
        file: DataFile
        if storage == "sqlite":
            file = self._open_sqlite(path)
        else:
            from ekf_slam_ros.files.bags.indexed import IndexedFile

            file = IndexedFile(path, ros1=storage == "ros1")
        file.damaged |= not whole
        return file

    def _open_sqlite(self, path: Path) -> DataFile:
        log = path.with_name(f"{path.name}-wal")
        if not (log.is_file() and log.stat().st_size):
            return SqliteFile(path)
        # A killed recorder's last messages are in this log. SQLite must write to take them in.
        for source in (path, log):
            shutil.copyfile(source, self._scratch_folder() / source.name)
        return SqliteFile(self._scratch_folder() / path.name, scratch=True)

    def _scratch_folder(self) -> Path:
        if self._scratch is None:
            self._scratch = Path(tempfile.mkdtemp(prefix="ekf_slam_"))
            weakref.finalize(self, shutil.rmtree, self._scratch, ignore_errors=True)
        return self._scratch


def _storage(path: Path) -> str | None:
    start = read_bytes(path, 16) if path.is_file() else b""
    return next((storage for mark, storage in _MARKS.items() if start.startswith(mark)), None)


def _data_files(folder: Path) -> list[Path]:
    """Return the data files in the order of their numbers, each once, unpacked if it is there."""
    names = {p.name for p in folder.iterdir() if _DATA_FILE.fullmatch(p.name) and p.is_file()}
    names -= {f"{name}.zstd" for name in names} | {name for name in names if name[0] == "."}
    return sorted((folder / name for name in names), key=_run_and_part)


def _run_and_part(path: Path) -> tuple[str, int]:
    parts = _DATA_FILE.fullmatch(path.name)
    assert parts is not None
    # ROS 1 puts the time of each part before its number.
    run = re.sub(r"\d{4}(-\d\d){5}$", "", parts[1]) if parts[2] else parts[1]
    return run, int(parts[2] or -1)


def _read_metadata(path: Path) -> dict[str, Any]:
    try:
        document = read_yaml(path)
    except SlamError:
        return {}
    found = document.get("rosbag2_bagfile_information") if isinstance(document, dict) else None
    return found if isinstance(found, dict) else {}


def _names(paths: list[Path]) -> str:
    return ", ".join(path.name for path in paths)
