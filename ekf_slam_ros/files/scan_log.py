"""``detections.csv``: the scans of a CSV log."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.models.scans import some_of, why_ids_are_needed, with_only
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files import angles
from ekf_slam_ros.files.headings import heading
from ekf_slam_ros.files.tables import Table, read_table, write_table
from ekf_slam_ros.files.text import refusal
from ekf_slam_ros.files.times import read_times
from ekf_slam_ros.messages.sightings import check_count

WHOLE = ("t", "range", "bearing"), ("t", "x", "y")
ALONE = ("t", "range"), ("t", "bearing")
HABIT = 0.25, 5
"""The share and the number of an id's rows from which a blank value is no accident."""
_NOT_LANDMARKS = {"frame", "child_frame", "sensor", "camera", "robot", "scan"}
_LIKE_THE_OTHER = {
    "range": r"b[ea]+r+i?n?g?s?\b|angle|azimuth|^(yaw|phi|b|az)\b",
    "bearing": r"dist|depth|^(r|rho|rng|ra?n?g?e?s?)\b",
}


def read_scans(path: Path, turned: Callable[[Array], Array], remarks: Tally) -> list[Scan]:
    """Read the scans, in the order of time. ``turned`` gives the odometry's heading at some."""
    table = read_table(path, *WHOLE, remarks=remarks, failing_those=ALONE)
    t, ranges, bearings = read_times(table), None, None
    if "x" in table.form:
        x, y = table.numbers("x"), table.numbers("y")
        ranges, bearings = np.hypot(x, y), np.arctan2(y, x)
    if "range" in table.form:
        ranges = table.numbers("range")
    if "bearing" in table.form:
        bearings = angles.read_bearings(table, turned(t))
    if table.form in ALONE:
        _check_that_it_is_alone(table)
    _note_unused_ids(table)
    delays = np.nan_to_num(table.numbers("delay")) if "delay" in table.columns else None
    every = Scan(
        0.0, ranges, bearings, table.labels("id"), table.labels("signature"), delays=delays
    )
    values = [column for column in (ranges, bearings) if column is not None]
    blanks = [_blanks(table, *pair) for pair in zip(table.form[1:], values, strict=True)]

    # A row with a stamp and no position is a scan that saw nothing.
    whole, scans = ~np.all(blanks, axis=0), []
    stamps = np.ones(len(t), bool)
    if table.form == WHOLE[0] and every.ids:
        for other, blank in zip(("bearing", "range"), blanks, strict=True):
            alone = _by_habit(blank & whole, every.ids)
            scans += _by_stamp(table, with_only(other, every), t, alone, alone)
            stamps &= ~alone
    scans[:0] = _by_stamp(table, every, t, whole & stamps, stamps)
    return sorted(scans, key=lambda scan: scan.t)


def write_scans(path: Path, scans: Sequence[Scan]) -> None:
    """Write scans. A value that a sensor does not measure is blank."""
    names = ("range", "bearing", "id", "signature", "delay")
    given = [n for n in names if any(getattr(scan, f"{n}s") is not None for scan in scans)]
    rows, fields = [], given or list(names[:2])
    for scan in scans:
        columns = [getattr(scan, f"{name}s") for name in fields]
        columns = [[None] * scan.size if column is None else column for column in columns]
        found = list(zip(*columns, strict=True)) or [(None,) * len(fields)]
        rows += [(scan.t, *row) for row in found]
    write_table(path, ("t", *fields), rows)


def _blanks(table: Table, name: str, values: Array) -> Array:
    blank = np.isnan(values)
    blank[blank] = [not table.columns[name][row].strip() for row in np.flatnonzero(blank).tolist()]
    return blank


def _by_habit(blank: Array, ids: Sequence[object]) -> Array:
    """Tell which blanks are of an id that a sensor of one value reports."""
    if not blank.any():
        return blank
    rows, blanks = Counter(ids), Counter(ids[row] for row in np.flatnonzero(blank).tolist())
    usual = {name for name, n in blanks.items() if n >= max(HABIT[0] * rows[name], HABIT[1])}
    return blank & np.array([name is not None and name in usual for name in ids])


def _by_stamp(table: Table, every: Scan, t: Array, rows: Array, stamped: Array) -> list[Scan]:
    """Return a scan for each stamp of some rows, given masks of both."""
    order = np.flatnonzero(rows)[np.argsort(t[rows], kind="stable")]
    stamps = np.unique(t[stamped])
    ends = np.searchsorted(t[order], stamps, side="right").tolist()
    _check_counts(table, order, ends)
    _, ranges, bearings, ids, signatures, _, _, delays = some_of(every, order.tolist())
    return [
        Scan(
            stamp,
            None if ranges is None else ranges[part],
            None if bearings is None else bearings[part],
            ids and ids[part],
            signatures and signatures[part],
            delays=None if delays is None else delays[part],
        )
        for stamp, part in zip(stamps.tolist(), map(slice, [0, *ends], ends), strict=False)
    ]


def _check_that_it_is_alone(table: Table) -> None:
    """Refuse a table that lacks the ids, or whose other value merely has an unknown heading."""
    (has,), others = table.form[1:], sorted(table.columns.keys() - {*table.form, "id", "signature"})
    lacks = "bearing" if has == "range" else "range"
    if like := [name for name in others if re.search(_LIKE_THE_OTHER[has], name.replace("_", " "))]:
        problem = f"no header row has the columns t,range,bearing. If '{like[0][:40]}' is the "
        raise refusal(table.path, 1, f"{problem}{lacks}, call it so. If not, remove it.")
    if "id" not in table.columns:
        problem = f"there is a {has}, but no {lacks} and no id. {why_ids_are_needed(has)}"
        raise refusal(table.path, 1, f"{problem} Give the columns t,range,bearing or t,{has},id.")


def _note_unused_ids(table: Table) -> None:
    for name in sorted(table.columns.keys() - {"id"}):
        owner = re.fullmatch(r"(.+)[ _.-]id", name)
        maybe = owner and owner[1] not in _NOT_LANDMARKS and "id" not in table.columns
        if maybe or heading(name).name == "id":
            table.note(f"'{name}' is not used. If it tells landmarks apart, make it the 'id'.")


def _check_counts(table: Table, order: Array, ends: list[int]) -> None:
    counts = np.diff([0, *ends])
    try:
        check_count(int(counts.max(initial=0)))
    except SlamError as error:
        last_row = int(order[ends[int(counts.argmax())] - 1])
        raise refusal(table.path, table.lines[last_row], str(error)) from None
