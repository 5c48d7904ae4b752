"""Measure the verdict itself: how often a wrong map is called good, and a sound run is not."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from ekf_slam_ros import _hold_blas_threads

_hold_blas_threads()

# ruff: noqa: E402
from accuracy_rows import Absent, Bench
from health_runs import SOUND, SPARED, WRONG, Job, Judged, recorded, simulated
from tables import line, table, verdict

from ekf_slam_ros.analysis.workers import cores, workers
from ekf_slam_ros.core.health.findings import GOOD

TARGETS = {WRONG: ("Wrong maps called good", 0.02), SOUND: ("Sound runs not called good", 0.05)}


def misjudged(run: Judged) -> bool:
    """Tell whether the verdict contradicts the truth."""
    return run.truth != SPARED and (run.health.state == GOOD) == (run.truth == WRONG)


def report(runs: Sequence[Judged]) -> bool:
    """Print the counts by group, each misjudged run, and the totals. Tell whether they are met."""
    print(table(["Runs", *(title for title, _ in TARGETS.values()), "Spared runs not called good"]))
    for group in dict.fromkeys(run.group for run in runs):
        cells = []
        for truth in (WRONG, SOUND, SPARED):
            good = [r.health.state == GOOD for r in runs if (r.group, r.truth) == (group, truth)]
            cells.append(f"{good.count(truth == WRONG)} of {len(good)}" if good else "")
        print(line([group, *cells]))
    print()
    for run in filter(misjudged, runs):
        names = ", ".join(finding.name for finding in run.health.findings) or "no finding"
        print(f"- {run.name}: {run.why or SOUND}, but {run.health.state} ({names})")
    all_met = True
    for truth, (title, limit) in TARGETS.items():
        missed = [misjudged(run) for run in runs if run.truth == truth]
        share = sum(missed) / max(len(missed), 1)
        figure = f"{sum(missed)} of {len(missed)}, {share:.1%}"
        print(f"\n{title}: {figure}; at most {limit:.0%}: {verdict(share <= limit)}")
        all_met &= share <= limit
    return all_met


def _do(job: Job) -> Judged | None:
    try:
        return job()
    except Absent as absent:
        print(f"Left out, since it is not in the data folder: {absent}", file=sys.stderr)
        return None


def main(argv: list[str] | None = None) -> int:
    """Print the tables as Markdown. Return 1 for a miss."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", metavar="DIR", type=Path, help="the real recordings' folder")
    parser.add_argument("--rounds", metavar="N", type=int, default=2, help="default: 2")
    parser.add_argument("--first", metavar="K", type=int, default=0, help="first round; default: 0")
    parser.add_argument("--jobs", metavar="J", type=int, default=cores(), help="default: all cores")
    arguments = parser.parse_args(argv)
    if arguments.rounds < 1 or arguments.first < 0:
        parser.error("give at least one round, and a first round from 0 up")
    jobs = list(simulated(arguments.first, arguments.rounds))
    if arguments.data:
        jobs += recorded(Bench(arguments.data, 1))
    with workers(arguments.jobs) as mapper:
        return int(not report([run for run in mapper(_do, jobs) if run]))


if __name__ == "__main__":
    sys.exit(main())
