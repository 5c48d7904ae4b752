"""A log's time column, as seconds: from any unit of the Unix epoch, or from ISO dates."""

from __future__ import annotations

import calendar
import datetime
import re

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.files.tables import Table
from ekf_slam_ros.files.text import refusal

_EPOCH_SECONDS = 9e8, 4.2e9  # the years 1998 to 2103
_EPOCH_UNITS = {"ms": 1e3, "µs": 1e6, "ns": 1e9}
_TOO_LATE = 1e11  # s
_DATE = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)[T _](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,18}))?)?"
    r" ?(?:(Z|UTC)|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_LIKE_A_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d")


def read_times(table: Table) -> Array:
    """Return each row's time."""
    if "t" not in table.columns:
        return table.numbers("sec", finite=True) + table.numbers("nanosec", finite=True) / 1e9
    if table.lines and _LIKE_A_DATE.search(table.columns["t"][0].strip()):
        return _dates(table)
    t = table.numbers("t", finite=True)
    if table.units["t"] or not len(t) or (usual := np.median(t)) < _TOO_LATE:
        return t
    for unit, per_second in _EPOCH_UNITS.items():
        if _EPOCH_SECONDS[0] < usual / per_second < _EPOCH_SECONDS[1]:
            table.note(f"t is near {usual:.3g}, so it is read as {unit} since 1970.")
            return table.numbers("t", unit=unit)
    problem = f"t is near {usual:.3g}, which is not seconds. State its unit, as in 't [ns]'."
    raise refusal(table.path, None, problem)


def _dates(table: Table) -> Array:
    known: dict[str, float] = {}
    for line, cell in zip(table.lines, table.columns["t"], strict=True):
        if cell not in known:
            try:
                known[cell] = _seconds(cell.strip())
            except ValueError:
                problem = (
                    f"t is {cell[:40]!r}: give seconds, or dates like 2024-01-31T13:45:07.25Z."
                )
                raise refusal(table.path, line, problem) from None
    return np.array([known[cell] for cell in table.columns["t"]])


def _seconds(text: str) -> float:
    """Return an ISO date as Unix time. One with no zone is in UTC, on whatever machine."""
    # Before Python 3.11, `fromisoformat` takes neither Z nor nanoseconds.
    if not (date := _DATE.fullmatch(text)):
        raise ValueError(text)
    year, month, day, hour, minute, second = (int(part or 0) for part in date.groups()[:6])
    whole = calendar.timegm(datetime.datetime(year, month, day, hour, minute, second).timetuple())
    if date[9]:
        whole -= int(f"{date[9]}1") * (3600 * int(date[10]) + 60 * int(date[11] or 0))
    return float(f"{whole}.{date[7] or 0}")
