"""The folder of a replay's results, in which only what a replay wrote may be replaced.

``summary.json`` holds each file's checksum. Where it has none, a file is known by its looks.
"""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files import geojson, results
from ekf_slam_ros.files.checksums import checksum
from ekf_slam_ros.files.text import MEGABYTE, read_bytes
from ekf_slam_ros.files.together import write_together

_CHECKSUMS = "sha256"
_SUMMARY_KEYS = {"format", "input", "poses", "landmarks", "trajectory_error", "dropped", "noted"}
_PATH = rb"(-?\d+\.\d{6} ){3}0 0 0 -?\d\.\d{9} -?\d\.\d{9}\n|\Z"
_BEGINNINGS = {
    results.TRAJECTORY: _PATH,
    results.BEST_PATH: _PATH,
    results.POSES: rb"t,x,y,yaw,var_x,cov_xy,cov_xyaw,var_y,cov_yyaw,var_yaw\n",
    results.MAP: rb'format: 1\nframe: ".*"\ncount: (\d+)\nlandmarks:( \[\]\n\Z|\n.*sightings: )',
    geojson.GEOJSON: re.escape(geojson.BEGINNING),
    results.STATE: rb"(?s)PK\x03\x04.{26}header\.json",
    results.PARAMETERS: rb"# The parameters in effect for this run\.\n",
    results.REPORT: rb"(?s)<!doctype html>.*SLAM report</title>",
    results.PICTURE: rb"(?s)\x89PNG.*Matplotlib",
}


@contextlib.contextmanager
def write_results(
    folder: Path, names: Sequence[str], summary: Mapping[str, object]
) -> Iterator[Path]:
    """Give a hidden folder in which to write ``names``, and put them in place with the summary."""

    @contextlib.contextmanager
    def checked_again() -> Iterator[None]:
        check_replaceable(folder, names)
        yield

    with write_together(folder, [results.SUMMARY, *names], checked_again) as draft:
        yield draft
        files = {name: folder / name for name in left_from_earlier(folder, names)}
        files |= {name: draft / name for name in names}
        # The report holds step times, and equal runs should have equal summaries.
        sums = {name: checksum(files[name]) for name in sorted(files.keys() - {results.REPORT})}
        results.write_summary(draft / results.SUMMARY, {**summary, _CHECKSUMS: sums})


def check_replaceable(folder: Path, names: Sequence[str]) -> None:
    """Refuse a folder in which writing ``names`` and the summary would destroy a user's file."""
    summary = _summary(folder)
    for path in (folder / name for name in (*names, results.SUMMARY)):
        if path.exists() and not path.is_file():
            raise SlamError(f"Cannot write {path}: it is not a file. Change --out.")
        if path.exists() and not _is_result(path, summary):
            raise SlamError(
                f"{path} is not from a replay, or has been changed since, and would be lost. "
                "Move it, or change --out."
            )


def left_from_earlier(folder: Path, names: Sequence[str]) -> list[str]:
    """Return the results of an earlier replay that are not among ``names``."""
    summary = _summary(folder)
    return [n for n in _BEGINNINGS if n not in names and _is_result(folder / n, summary)]


def read_json(path: Path) -> dict[str, Any]:
    """Return the JSON object in a file, which is empty if the file holds anything else."""
    with contextlib.suppress(SlamError, ValueError, RecursionError):
        if path.is_file() and isinstance(
            found := json.loads(read_bytes(path, 50 * MEGABYTE)), dict
        ):
            return found
    return {}


def _summary(folder: Path) -> dict[str, Any]:
    found = read_json(folder / results.SUMMARY)
    return found if found.keys() >= _SUMMARY_KEYS else {}


def _is_result(path: Path, summary: Mapping[str, Any]) -> bool:
    if not (summary and path.is_file()):
        return False
    if path.name == results.SUMMARY:
        return True
    if isinstance(sums := summary.get(_CHECKSUMS), dict) and path.name != results.REPORT:
        return path.name in sums and sums[path.name] == checksum(path)
    looks = re.match(_BEGINNINGS[path.name], read_bytes(path, 4096))
    if looks and path.name == results.MAP:
        return int(looks[1]) == summary["landmarks"]
    if looks and path.name == results.PICTURE:
        return _is_result(path.with_name(results.REPORT), summary)
    return bool(looks)
