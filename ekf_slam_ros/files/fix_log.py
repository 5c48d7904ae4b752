"""``gnss.csv``: the satellite fixes of a CSV log."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ekf_slam_ros.core.earth import Datum, is_on_earth
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.recording import Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.tables import read_table, write_table
from ekf_slam_ros.files.text import refusal
from ekf_slam_ros.files.times import read_times

GNSS = "gnss.csv"
SAME_INSTANT = 1e-3  # s
SAME_STEP = 0.002, 0.005  # m, and of its length, which allows for another projection


def read_fixes(path: Path, remarks: Tally) -> list[Fix]:
    """Read the fixes, in the order of time. A blank place is an outage."""
    table = read_table(path, ("t", "latitude", "longitude"), remarks=remarks)
    t, latitudes, longitudes = read_times(table), *map(table.numbers, ("latitude", "longitude"))
    known = np.flatnonzero(np.isfinite(latitudes + longitudes))
    if len(known) and not is_on_earth(np.median(latitudes[known]), np.median(longitudes[known])):
        problem = "latitude and longitude are not in degrees. Give them as in 48.1173, -11.5167."
        raise refusal(path, table.lines[known[0]], problem)
    if blank := len(t) - len(known):
        remarks.drop("no_fix", f"A row of {path.name} has no latitude or longitude.", blank)
    stds = table.numbers("std") if "std" in table.columns else np.zeros(len(t))
    rows = np.column_stack([t, latitudes, longitudes, stds])[known]
    rows = rows[np.argsort(rows[:, 0], kind="stable")].tolist()
    return [Fix(t, north, east, std if std > 0 else None) for t, north, east, std in rows]


def write_fixes(path: Path, fixes: Sequence[Fix]) -> None:
    """Write fixes. The antenna's place is a parameter."""
    write_table(path, ("t", "latitude", "longitude", "std"), (fix[:4] for fix in fixes))


def without_fixes(truth: Truth, fixes: Sequence[Fix], remarks: Tally) -> Truth:
    """Leave out the rows of a truth that are the very fixes which are used.

    They are known by their stamps, and by having moved exactly as far as the fixes between those.
    """
    fixes = [fix for fix in fixes if is_on_earth(fix.latitude, fix.longitude)]
    if not (len(truth.poses) and fixes):
        return truth
    t, stamps = truth.poses[:, 0], np.array([fix.t for fix in fixes])
    rows = np.searchsorted(t, stamps - SAME_INSTANT).clip(max=len(t) - 1)
    shared = np.abs(t[rows] - stamps) <= SAME_INSTANT
    rows, fixes = rows[shared], list(itertools.compress(fixes, shared))
    sample = range(0, len(rows) - 1, len(rows) // 100 + 1)
    steps = np.array([abs(Datum(*fixes[k][1:3]).to_map(*fixes[k + 1][1:3])) for k in sample])
    true_steps = np.hypot(*np.diff(truth.poses[rows, 1:3], axis=0)[list(sample)].T)
    same = np.abs(steps - true_steps) < SAME_STEP[0] + SAME_STEP[1] * steps
    if not (len(same) and same.mean() > 0.9):
        return truth
    message = f"{len(rows):,} rows of the truth are fixes of {GNSS}, and so are not scored."
    remarks.note("truth_is_input", message)
    return dataclasses.replace(truth, poses=np.delete(truth.poses, rows, axis=0))
