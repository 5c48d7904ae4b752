"""The map as a picture: paths, landmarks and their ellipses."""

from __future__ import annotations

import io
import warnings
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from ekf_slam_ros.analysis.history import MapAt
from ekf_slam_ros.analysis.report.layout import SIGMAS, Layout, ellipses, lay_out, shortened
from ekf_slam_ros.analysis.scoring.errors import trajectory_error
from ekf_slam_ros.analysis.scoring.summary import Scores, metres
from ekf_slam_ros.core.estimates import datum_of
from ekf_slam_ros.core.health.findings import GOOD

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.run import Run

# Okabe and Ito's colours, which stay apart for the colour-blind. The report's page has them too.
ESTIMATE, LANDMARK, TRUTH, RECKONED = "#0072b2", "#d55e00", "#009e73", "#9aa3ad"
FILTERED, FIXES, INK, DOUBT = "#cc79a7", "#e69f00", "#39424e", "#c62f3e"
MOST_LABELS = 70
INCHES, DOTS_PER_INCH = 10, 110


@style.context("default")  # A user's own settings could ask for LaTeX or a missing font.
def draw_map(run: Run, scores: Scores, filtered: Run | None = None) -> bytes:
    """Return a PNG file."""
    layout = lay_out(run, scores, filtered)
    figure = Figure(figsize=(INCHES, INCHES))
    axes = figure.add_subplot()
    _draw_paths(axes, layout, scores, filtered)
    _draw_landmarks(axes, run, layout)
    _frame(axes, run, *layout.corners)
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(Glyph|does not support)")  # An id in any script.
        figure.savefig(file, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight", pad_inches=0.15)
    return file.getvalue()


def _draw_paths(axes: Axes, layout: Layout, scores: Scores, filtered: Run | None) -> None:
    online = trajectory_error(filtered.poses, filtered.truth) if filtered else None
    for name, track, error, colour, width in (
        ("Dead reckoning", layout.dead_reckoning, scores.dead_reckoning, RECKONED, 0.8),
        ("True path", layout.truth, None, TRUTH, 2.2),
        ("The filter", layout.filtered, online, FILTERED, 0.8),
        ("Refined" if filtered else "Estimate", layout.estimate, scores.trajectory, ESTIMATE, 1.0),
    ):
        if len(track.t):
            label = f"{name} (error {metres(error.rmse)})" if error else name
            alpha = 0.45 if colour == TRUTH else 1
            x, y = track.points.real, track.points.imag
            axes.plot(x, y, color=colour, linewidth=width, alpha=alpha, label=label)
    if len(fixes := layout.fixes.points):
        axes.plot(fixes.real, fixes.imag, ".", color=FIXES, markersize=3, label="GNSS fixes")
    start = layout.estimate.points[:1]
    axes.plot(start.real, start.imag, "o", color=ESTIMATE, markerfacecolor="white")


def _draw_landmarks(axes: Axes, run: Run, layout: Layout) -> None:
    few = len(run.landmarks) <= MOST_LABELS
    if len(true := layout.true_landmarks):
        size = 9 if few else 4
        axes.plot(true.real, true.imag, "+", color=TRUTH, markersize=size, label="True landmarks")
    rows = MapAt.of(0, run.landmarks).rows
    label = f"{len(rows)} landmarks, {SIGMAS}σ ellipses"
    axes.plot(*rows[:, :2].T, "o", color=LANDMARK, markersize=3.5 if few else 2, label=label)
    if len(rows):
        axes.add_collection(_ellipses(axes, rows), autolim=False)
    doubted = run.health.doubted()
    if len(ringed := rows[[mark.id in doubted for mark in run.landmarks], :2]):
        label = f"{len(ringed)} in doubt"
        axes.plot(*ringed.T, "o", color=DOUBT, markersize=11, fillstyle="none", label=label)
    for mark in (mark for mark in run.landmarks if few and mark.identified):
        name, place = _plain(str(mark.id)), (mark.x, mark.y)
        axes.annotate(name, place, (5, 4), textcoords="offset points", fontsize=8, color=INK)


def _ellipses(axes: Axes, rows: np.ndarray) -> EllipseCollection:
    major, minor, direction = ellipses(*rows[:, 2:].T).T
    collection = EllipseCollection(
        2 * SIGMAS * major,
        2 * SIGMAS * minor,
        np.degrees(direction),
        units="xy",
        offsets=rows[:, :2],
        transOffset=axes.transData,  # The spelling that Humble's matplotlib knows too.
    )
    collection.set(facecolor=f"{LANDMARK}20", edgecolor=f"{LANDMARK}b0", linewidth=0.7, zorder=3)
    return collection


def _frame(axes: Axes, run: Run, low: complex, high: complex) -> None:
    width, height = (high - low).real, (high - low).imag
    # A long thin map gets room beside it, and not a sliver of a plot.
    half = complex(max(width, 0.7 * height), max(height, 0.4 * width)) / 2
    low, high = (low + high) / 2 - half, (low + high) / 2 + half
    axes.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
    x, y = ("East", "North") if datum_of(run.landmarks) else ("x", "y")
    axes.set(xlabel=f"{x} (m)", ylabel=f"{y} (m)", axisbelow=True)
    axes.set_title(_plain(run.name, 44), loc="left", color=INK)
    colour = INK if run.health.state == GOOD else DOUBT
    axes.set_title(f"Health: {run.health.state}", loc="right", color=colour)
    axes.grid(color="#edf0f3")
    axes.tick_params(colors=INK, length=0, labelsize=9)
    for spine in axes.spines.values():
        spine.set_color("#d5dae0")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4, ncol=3, frameon=False)


def _plain(text: str, most: int = 16) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return shortened(text, most).replace("$", r"\$")
