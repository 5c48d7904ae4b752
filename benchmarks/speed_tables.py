"""The tables and the plot of the speed benchmark. Every figure is the median over the rounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from contenders import Run
from grid_log import Log
from tables import table, verdict

from ekf_slam_ros.analysis.scoring.errors import trajectory_error
from ekf_slam_ros.core.geometry import Array

EKF, FASTSLAM, MRPT, ISAM2 = "Our EKF", "Our FastSLAM", "MRPT", "iSAM2"
PHASES = ("exploring", "revisiting")
TARGETS = {True: {20: 0.5, 100: 2.5, 500: 9, 1000: 14, 2000: 28}, False: {20: 0.5, 100: 1.6}}
"""The speed-up over the faster peer that we aim for, with ids and without, by the map's size."""


class Case(NamedTuple):
    """One contender on one log."""

    size: int
    ids: bool
    contender: str


@dataclass
class Results:
    """The logs by their size, and each case's rounds."""

    logs: dict[int, Log] = field(default_factory=dict)
    runs: dict[Case, list[Run]] = field(default_factory=dict)

    def milliseconds(self, case: Case, phase: str, figure: Callable[[Array], float]) -> float:
        """Return a figure over the timed steps of one phase."""
        steps = self.logs[case.size].phases()[phase]
        times = [run.seconds[steps.start : steps.stop] for run in self.runs[case]]
        return 1000 * float(np.median([figure(t[np.isfinite(t)]) for t in times]))

    def mean(self, case: Case) -> float:
        """Return the mean step of the whole log, in milliseconds."""
        lengths = [len(self.logs[case.size].phases()[phase]) for phase in PHASES]
        means = [self.milliseconds(case, phase, np.mean) for phase in PHASES]
        return float(np.average(means, weights=lengths))

    def sampled(self, case: Case) -> bool:
        """Tell whether only some of the steps were timed."""
        return self.runs[case][0].poses is None


def summary(results: Results, ids: bool = True) -> str:
    """Return the mean step, and the speed-up beside its target."""
    rows = []
    for name in (EKF, MRPT, ISAM2) if ids else (EKF, MRPT):
        cases = [Case(size, ids, name) for size in results.logs]
        cells = [
            _number(results.mean(case)) + "*" * results.sampled(case)
            if case in results.runs
            else "not installed"
            for case in cases
        ]
        rows.append([f"{name}, ms", *cells])
    speed_ups, outcomes = zip(
        *(_against_peers(results, size, ids) for size in results.logs), strict=True
    )
    rows += [["Speed-up over the faster peer", *speed_ups], ["Target", *outcomes]]
    return table(
        [f"Landmarks, {'with' if ids else 'without'} ids", *(f"{size:,}" for size in results.logs)],
        rows,
    )


def details(results: Results) -> str:
    """Return every case's step times, memory and error."""
    figures = (np.mean, lambda times: np.percentile(times, 99), np.max)
    rows = []
    for case, runs in results.runs.items():
        log, run, sampled = results.logs[case.size], runs[0], results.sampled(case)
        row = [f"{case.size:,}", "yes" if case.ids else "no", case.contender + "*" * sampled]
        for phase in PHASES:
            times = [_number(results.milliseconds(case, phase, figure)) for figure in figures]
            row.append(times[0] if sampled else " / ".join(times))
        row.append(f"{np.median([run.megabytes for run in runs]):.0f}")
        if sampled:
            row += ["", ""]
        else:
            error = trajectory_error(np.column_stack([log.truth.poses[:, 0], run.poses]), log.truth)
            row += [f"{error.rmse:.3f}", f"{run.landmarks:,}"]
        rows.append([*row, len(runs)])
    header = ["Landmarks", "Ids", "Filter"]
    header += [f"{phase.title()}, ms: mean / p99 / worst" for phase in PHASES]
    return table([*header, "Peak MB", "Error, m", "Mapped", "Rounds"], rows)


def plot(results: Results, path: Path) -> None:
    """Draw the mean step against the number of landmarks."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    colours = {EKF: "C0", FASTSLAM: "C9", MRPT: "C1", ISAM2: "C4"}
    for axes, phase in zip(panels, PHASES, strict=True):
        for name, colour in colours.items():
            for ids in (True, False):
                if cases := [case for case in results.runs if case[1:] == (ids, name)]:
                    means = [results.milliseconds(case, phase, np.mean) for case in cases]
                    style, label = ("o-", name) if ids else (".:", f"{name}, no ids")
                    axes.loglog([case.size for case in cases], means, style, c=colour, label=label)
        axes.set(title=phase.title(), xlabel="Landmarks")
        axes.set_xticks(list(results.logs), [f"{size:,}" for size in results.logs], rotation=45)
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Mean CPU time of a step, ms")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def _against_peers(results: Results, size: int, ids: bool) -> tuple[str, str]:
    peers = [case for name in (MRPT, ISAM2) if (case := Case(size, ids, name)) in results.runs]
    if not peers:
        return "", ""
    speed_up = min(map(results.mean, peers)) / results.mean(Case(size, ids, EKF))
    target = TARGETS[ids].get(size)
    outcome = "" if target is None else f"{target}×: {verdict(speed_up >= target)}"
    return f"{_number(speed_up)}×", outcome


def _number(value: float) -> str:
    return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"
