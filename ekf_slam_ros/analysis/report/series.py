"""Charts against time, and the thinning that keeps each one small."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.report.layout import SIGMAS, spread_over
from ekf_slam_ros.analysis.report.markup import text
from ekf_slam_ros.analysis.scoring.errors import with_gaps
from ekf_slam_ros.core.geometry import Array

MOST_BINS, MOST_DOTS = 600, 3000


class Series(NamedTuple):
    """Values against seconds from the start. ``colour`` names a variable of the style sheet."""

    kind: str
    """``line``, ``dots``, or ``band`` for the area between ``low`` and ``y``."""
    label: str
    colour: str
    t: Array
    y: Array
    low: Array | None = None


class Plot(NamedTuple):
    """One plot. The page's script fills in the one that has no series: the landmarks'."""

    title: str
    remark: str
    series: Sequence[Series]
    log: bool = False
    guide: float | None = None
    """The level of a dashed line."""

    def as_data(self) -> dict[str, object]:
        """Return what the script needs."""
        series = [one._asdict() for one in self.series]
        return {"series": series, "log": self.log, "guide": self.guide}


class Panel(NamedTuple):
    """Charts that answer one question."""

    title: str
    explanation: str
    charts: Sequence[Plot]

    def render(self) -> str:
        """Return the HTML, with an empty canvas for each chart."""
        figures = "".join(
            f"<figure><figcaption><b>{text(title)}</b> <span>{text(remark)}</span></figcaption>"
            f'<div class="plot"><canvas role="img" aria-label="{text(title)}"></canvas><i></i>'
            '</div><div class="key"></div></figure>\n'
            for title, remark, *_ in self.charts
        )
        return (
            f"<section><h2>{self.title}</h2><p>{text(self.explanation)}</p>\n"
            f'<div class="charts">{figures}</div></section>\n'
        )


def line(label: str, t: Array, y: Array, colour: str = "estimate") -> Series:
    """Return a line that keeps each bin's lowest and highest point, so that no spike is lost."""
    kept = np.arange(len(t))
    if len(t) > 2 * MOST_BINS:
        bins = np.array_split(kept, MOST_BINS)
        kept = np.unique([rows[[y[rows].argmin(), y[rows].argmax()]] for rows in bins])
    return Series("line", label, colour, *with_gaps(t[kept], y[kept]))


def dots(label: str, t: Array, y: Array, colour: str = "estimate") -> Series:
    """Return an even sample of points."""
    kept = spread_over(len(t), MOST_DOTS)
    return Series("dots", label, colour, t[kept], y[kept])


def mean_line(label: str, t: Array, y: Array, colour: str = "estimate") -> Series:
    """Return the mean over stretches of at least ten points."""
    return Series("line", label, colour, *binned(min(len(t) // 10, 120), t, y))


def bounds(t: Array, variance: Array, centre: Array | float = 0.0, bins: int = MOST_BINS) -> Series:
    """Return the band of `SIGMAS` standard deviations around a centre."""
    t, variance, middle = binned(bins, t, variance, np.broadcast_to(centre, t.shape))
    reach = SIGMAS * np.sqrt(np.maximum(variance, 0))
    return Series("band", f"±{SIGMAS}σ", "estimate", t, middle + reach, middle - reach)


def binned(most: int, *columns: Array) -> list[Array]:
    """Return each column's means over at most so many stretches of equal count."""
    count = len(columns[0])
    edges = np.linspace(0, count, min(count, max(most, 2)) + 1).astype(int)
    return [np.add.reduceat(column, edges[:-1]) / np.diff(edges) for column in columns]
