"""The picture of a Monte Carlo comparison: error and NEES over time."""

from __future__ import annotations

import io
from collections.abc import Mapping

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ekf_slam_ros.analysis.scoring.montecarlo import Summary


def draw(results: Mapping[str, Summary]) -> bytes:
    """Return a PNG with one line for each configuration."""
    figure = Figure(figsize=(8, 6), constrained_layout=True)
    above, below = figure.subplots(2, sharex=True)
    lines = []
    for summary in results.values():
        t, errors, nees = summary.over_time()
        lines += above.plot(t, errors)
        below.plot(t, nees)
    first = next(iter(results.values()))
    band = below.axhspan(*first.nees_band(), color="0.88", zorder=0)

    above.set(title=f"{len(first.outcomes)} runs", ylabel="RMS position error, not aligned (m)")
    above.set_ylim(bottom=0)
    above.legend(lines, [name.replace("$", r"\$") for name in results])  # Not read as maths.
    below.set(xlabel="time (s)", ylabel="mean NEES per degree of freedom", yscale="log")
    below.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    below.yaxis.set_major_formatter("{x:g}")
    below.yaxis.set_minor_formatter(NullFormatter())
    below.legend([band], ["95 % band of an honest filter"])
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()
