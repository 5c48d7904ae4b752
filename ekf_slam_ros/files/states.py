"""The saved state: a NumPy ``.npz`` archive of number arrays and a JSON header. No pickle."""

from __future__ import annotations

import contextlib
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ekf_slam_ros.core.estimates import SavedState
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.files.atomic import write_atomically
from ekf_slam_ros.files.stored_ids import respell_state
from ekf_slam_ros.files.text import MEGABYTE, expanded, refusal

FORMAT = 2
MAX_STATE_BYTES = 8000 * MEGABYTE
MAX_HEADER_BYTES = 64 * MEGABYTE
_HEADER = "header.json"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError),
    *(OSError, EOFError, ValueError, TypeError, RuntimeError, LookupError, AttributeError),
)


def write_state(path: Path | str, state: SavedState) -> None:
    """Write a state, holding one of its arrays at a time."""
    with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        undated = zipfile.ZipInfo(_HEADER)  # so that equal states are equal files
        archive.writestr(undated, json.dumps({"format": FORMAT, "state": state.header}))
        for name in state.arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, np.asarray(state.arrays[name]), allow_pickle=False)


def read_state(path: Path | str) -> SavedState:
    """Open a state. Each array is read, and its checksum tested, when it is asked for."""
    with _refusing_damage(path):
        # The archive stays open, so an autosave to the same path cannot mix two states.
        archive = zipfile.ZipFile(expanded(path))
        sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        if sum(sizes.values()) > MAX_STATE_BYTES or sizes.get(_HEADER, 0) > MAX_HEADER_BYTES:
            raise refusal(path, None, "the state is over the size limit.")
        header = json.loads(archive.read(_HEADER)) if _HEADER in sizes else None
    if not isinstance(header, dict) or "format" not in header:
        raise refusal(path, None, "this is not a saved state. Give state.npz, map.yaml or a CSV.")
    version = check_format(path, header["format"], FORMAT)
    if not isinstance(header.get("state"), dict):
        raise refusal(path, None, "the state has no header. Start from map.yaml instead.")
    state = SavedState(header["state"], _Arrays(path, archive))
    if version == 1:
        with _refusing_damage(path):
            respell_state(state)
    return state


def check_format(path: Path | str, found: object, newest: int) -> int:
    """Return a file's format, or refuse one that this release does not know."""
    version = str(found).strip().removesuffix(".0")
    if version not in map(str, range(1, newest + 1)):
        problem = f"it has format {found}, and the newest that this release reads is {newest}."
        raise refusal(path, None, f"{problem} Upgrade ekf_slam_ros.")
    return int(version)


class _Arrays(Mapping[str, Array]):
    def __init__(self, path: Path | str, archive: zipfile.ZipFile) -> None:
        self._path, self._archive = path, archive
        self._entries = {
            entry.filename.removesuffix(".npy"): entry
            for entry in archive.infolist()
            if entry.filename.endswith(".npy")
        }

    def __getitem__(self, name: str) -> Array:
        entry = self._entries[name]
        with _refusing_damage(self._path), self._archive.open(entry) as file:
            np.lib.format.read_magic(file)
            shape, _, kind = np.lib.format.read_array_header_1_0(file)
            if kind.kind not in "biufc" or math.prod(shape) * kind.itemsize > entry.file_size:
                raise ValueError(f"{name} is not a whole array of numbers")
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)


@contextlib.contextmanager
def _refusing_damage(path: Path | str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        problem = f"the saved state is cut off or damaged ({error}). Start from map.yaml instead."
        raise refusal(path, None, problem) from None
