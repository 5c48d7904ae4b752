"""``make animation``: the README's moving picture of a loop closing, from a simulated run."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from ekf_slam_ros.analysis.history import MapAt
from ekf_slam_ros.analysis.report.layout import SIGMAS, ellipses
from ekf_slam_ros.analysis.report.picture import ESTIMATE, INK, LANDMARK, TRUTH
from ekf_slam_ros.core.estimates import PoseEstimate
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.replay import run
from ekf_slam_ros.sim.simulation import simulate
from ekf_slam_ros.sim.world import World

FILE = Path(__file__).resolve().parents[1] / "docs" / "images" / "loop.gif"
WORLD = {
    "waypoints": [[0, 0], [44, 0], [52, 6], [52, 18], [44, 24], [0, 24], [-6, 18], [-6, 6]],
    "route": {"laps": 1.12, "speed": 2, "lookahead": 3},
    "landmarks": {"count": 56, "nearest": 1.5, "farthest": 4, "separation": 2.5},
    "motion": {"rate": 10, "distance_std": 0.05, "turn_std": 0.03, "drift_std": 0.015},
    "sensor": {"rate": 5, "max_range": 6, "range_std": 0.1, "bearing_std": 0.03},
}
SEED = 0
STRIDE = 0.8  # simulated s from one frame to the next
SHOWN, PAUSE = 90, 1800  # ms for a frame, and for those that are to be looked at
INCHES, DOTS_PER_INCH = (7.6, 4.7), 100
MARGIN = 8.0  # m around the true path
COLOURS = 64
MOST_BYTES = 1_000_000


class Moment(NamedTuple):
    """What one frame shows."""

    pose: PoseEstimate
    path: Array
    landmarks: Array
    """Rows of (x, y, xx, xy, yy)."""
    closed: bool


def moments(recording: Recording) -> Iterator[Moment]:
    """Yield the run now and then, and at the steps before and after the loop closes."""
    parameters = Parameters.of(recording.settings)
    estimator = Engine(parameters)
    path, last, shown_at, closed = [], None, -np.inf, False
    for pose in run(estimator, recording.events(parameters, estimator.tally)):
        path.append(pose[1:3])
        # Only the end of a loop halves the position's doubt in one step, once that is over 1 m.
        closes = last is not None and _doubt(last.pose) > max(2 * _doubt(pose), 1.0)
        if closes and last.pose.t > shown_at:
            yield last
        closed |= closes
        last = Moment(pose, np.array(path), MapAt.of(0, estimator.landmarks()).rows, closed)
        if closes or pose.t >= shown_at + STRIDE:
            shown_at = pose.t
            yield last


def _doubt(pose: PoseEstimate) -> float:
    return float(np.sqrt(pose.covariance[:2, :2].trace()))


@style.context("default")
def draw(moment: Moment, recording: Recording) -> Image.Image:
    """Return one frame."""
    figure = Figure(INCHES, DOTS_PER_INCH)
    axes = figure.add_axes((0, 0.07, 1, 0.93), aspect="equal", adjustable="box")
    true_path, pose = recording.truth.poses[:, 1:3], moment.pose
    low, high = true_path.min(axis=0) - MARGIN, true_path.max(axis=0) + MARGIN
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()

    axes.plot(*true_path.T, color=TRUTH, alpha=0.25, linewidth=2)
    axes.plot(*np.transpose(list(recording.truth.landmarks.values())), "+", color=TRUTH, ms=6)
    axes.plot(*moment.path.T, color=ESTIMATE, linewidth=1.2)
    axes.plot(*moment.landmarks[:, :2].T, "o", color=LANDMARK, ms=2.5)
    axes.plot(pose.x, pose.y, marker=(3, 0, np.degrees(pose.yaw) - 90), color=ESTIMATE, ms=10)
    robot = np.array([[pose.x, pose.y, *pose.covariance.ravel()[[0, 1, 4]]]])
    for rows, colour in ((moment.landmarks, LANDMARK), (robot, ESTIMATE)):
        major, minor, direction = ellipses(*rows[:, 2:].T).T
        sizes = 2 * SIGMAS * major, 2 * SIGMAS * minor, np.degrees(direction)
        shapes = EllipseCollection(
            *sizes, units="xy", offsets=rows[:, :2], transOffset=axes.transData
        )
        shapes.set(facecolor=f"{colour}18", edgecolor=f"{colour}b0", linewidth=0.8)
        axes.add_collection(shapes, autolim=False)

    caption = (
        "The loop is closed:\nthe whole map is corrected."
        if moment.closed
        else "On new ground,\nthe uncertainty grows."
    )
    axes.text(*(low + high) / 2, caption, ha="center", va="center", color=INK, fontsize=13)
    keys = {
        "Estimated path": Line2D([], [], color=ESTIMATE, linewidth=1.2),
        f"Mapped landmark, {SIGMAS}σ": Line2D(
            [], [], ls="", marker="o", ms=11, mfc=f"{LANDMARK}18", mec=LANDMARK
        ),
        "True path and landmarks": Line2D([], [], color=f"{TRUTH}40", marker="+", mec=TRUTH),
    }
    figure.legend(keys.values(), keys, loc="lower center", ncol=3, frameon=False, labelcolor=INK)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def main() -> None:
    recording = simulate(World.of(WORLD), SEED)
    shown = list(moments(recording))
    if not shown[-1].closed:
        sys.exit("animation: error: the loop did not close.")
    closing = [moment.closed for moment in shown].index(True)
    frames = [draw(moment, recording) for moment in shown]
    # With one palette and no dithering, a frame is stored as its few changes.
    palette = frames[closing - 1].quantize(COLOURS, Image.FASTOCTREE)
    palette.putpalette([255 if value > 250 else value for value in palette.getpalette()])
    first, *rest = (frame.quantize(palette=palette, dither=Image.NONE) for frame in frames)
    paused = closing - 1, closing, len(frames) - 1
    durations = [PAUSE if k in paused else SHOWN for k in range(len(frames))]
    first.save(FILE, save_all=True, append_images=rest, duration=durations, loop=0)
    size = FILE.stat().st_size
    print(f"Wrote {FILE}: {len(frames)} frames, {size / 1e3:.0f} kB.")
    if size > MOST_BYTES:
        sys.exit(f"animation: error: that is over {MOST_BYTES / 1e6:g} MB.")


if __name__ == "__main__":
    main()
