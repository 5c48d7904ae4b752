"""Measure ``ekf-slam refine``: its accuracy, its covariances and its cost. See docs/refine.md.

The exit status is 1 if a target is missed. A recording that is absent is reported and left out.
"""

from __future__ import annotations

import argparse
import functools
import resource
import statistics
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from time import process_time
from typing import NamedTuple

from ekf_slam_ros import _hold_blas_threads

_hold_blas_threads()  # Before NumPy loads.

import numpy as np  # noqa: E402
from accuracy_rows import NO_IDS, WOODS, Absent, Bench, Figure, Values, at_most, score  # noqa: E402
from contenders import has_gtsam  # noqa: E402
from refine_peer import race  # noqa: E402
from tables import add_data_argument, line, table, verdict  # noqa: E402

from ekf_slam_ros.analysis.refining.pipeline import Hindsight, Job, refine  # noqa: E402
from ekf_slam_ros.analysis.scoring import errors, summary  # noqa: E402
from ekf_slam_ros.cli.common import laid_over  # noqa: E402
from ekf_slam_ros.core.parameters import Parameters  # noqa: E402
from ekf_slam_ros.core.recording import Recording  # noqa: E402
from ekf_slam_ros.core.tally import Tally  # noqa: E402
from ekf_slam_ros.files.csv_log import write_csv_log  # noqa: E402
from ekf_slam_ros.files.inputs import open_recording  # noqa: E402
from ekf_slam_ros.files.parameter_files import read_parameters  # noqa: E402
from ekf_slam_ros.files.shipped import locate  # noqa: E402
from ekf_slam_ros.files.text import read_yaml  # noqa: E402
from ekf_slam_ros.sim.simulation import simulate  # noqa: E402
from ekf_slam_ros.sim.world import World  # noqa: E402

ROBOTS = range(1, 6)
TRUE_LANDMARKS = 15  # of MRCLAM
PRESET_ERROR = 0.148  # m; the filter's on MRCLAM with that data set's own preset


class Timed(NamedTuple):
    """One recording's result, its errors in metres, and the CPU time of the whole call."""

    result: Hindsight
    trajectory: float
    map: float
    seconds: float


def refined(jobs: Sequence[Job]) -> list[Timed]:
    """Refine some recordings in one call, and score those that were joined."""
    start = process_time()
    results = [result for result in refine(jobs) if isinstance(result, Hindsight)]
    seconds = process_time() - start
    return [Timed(result, *_errors(summary.score(result.run)), seconds) for result in results]


@functools.cache
def log_of(bench: Bench, robot: int) -> Recording:
    """Return a robot of MRCLAM as a CSV log, which brings no preset."""
    original = bench.open("mrclam/MRCLAM_Dataset6", robot)
    with tempfile.TemporaryDirectory() as folder:
        write_csv_log(folder, original.events(Parameters(), Tally()), original.truth, {})
        return open_recording(Path(folder))


def with_tags(bench: Bench, robot: int, use_ids: bool = True) -> Job:
    """Return such a log with the generic preset."""
    tags = read_parameters(locate("preset", "tags"))
    return log_of(bench, robot), Parameters.of(tags, {"use_ids": use_ids})


@functools.cache
def singly(bench: Bench, use_ids: bool) -> list[Timed]:
    """Refine each robot alone."""
    return [refined([with_tags(bench, robot, use_ids)])[0] for robot in ROBOTS]


def mrclam(bench: Bench) -> list[Figure]:
    """Average the five robots."""
    robots = singly(bench, True)
    return [
        at_most("trajectory", statistics.mean(one.trajectory for one in robots), 0.06),
        at_most("map", statistics.mean(one.map for one in robots), 0.06),
        *_beside(robots, 30),
    ]


def mrclam_without_ids(bench: Bench) -> list[Figure]:
    """The landmarks stand in clusters 0.18 m apart, and a scan seldom holds more than two."""
    robots = singly(bench, False)
    counts = [len(one.result.run.landmarks) for one in robots]
    wrong = sum(abs(count - TRUE_LANDMARKS) for count in counts)
    return [
        Figure(f"{', '.join(map(str, counts))} landmarks", "5 off in all", wrong <= 5),
        at_most("median trajectory", statistics.median(one.trajectory for one in robots), 0.10),
        at_most("worst", max(one.trajectory for one in robots), None),
        *_beside(robots, 30),
    ]


def together(bench: Bench) -> list[Figure]:
    """Make one map of the five robots."""
    robots = refined([with_tags(bench, robot) for robot in ROBOTS])
    best = min(one.map for one in singly(bench, True))
    return [
        Figure(f"{len(robots)} joined", "5", len(robots) == len(ROBOTS)),
        at_most("map", robots[0].map, round(best, 4)),
        at_most("trajectory", statistics.mean(one.trajectory for one in robots), None),
        *_beside(robots, None),
    ]


def handed_on(bench: Bench) -> list[Figure]:
    """Replay each robot with the parameters that the one before it has yielded."""
    found = [one.result.run.parameters.values() for one in singly(bench, True)]
    paths = [score(log_of(bench, robot), found[robot - 2]).trajectory for robot in ROBOTS]
    return [at_most("trajectory", statistics.mean(paths), round(1.1 * PRESET_ERROR, 3))]


def public(
    name: str, values: Values, target: float, seconds: float | None, bench: Bench
) -> list[Figure]:
    """Refine a data set with its preset."""
    recording = bench.open(name)
    (one,) = refined([(recording, laid_over(recording, [values]))])
    return [
        Figure(f"{len(one.result.run.landmarks)} landmarks"),
        at_most("trajectory", one.trajectory, target),
        *([at_most("map", one.map, None)] if recording.truth.landmarks else []),
        *_beside([one], seconds),
    ]


def honesty(name: str, changes: Values, bench: Bench) -> list[Figure]:
    """Average the NEES of the marginals over many seeds, with no alignment."""
    poses, points = [], []
    for seed in range(bench.seeds):
        (one,) = refined([_simulated(name, changes, seed)])
        run, matches = one.result.run, summary.score(one.result.run).map
        assert matches is not None
        poses.append(np.nanmean(errors.nees(run.poses, run.truth)[1]))
        marks = [mark for mark in run.landmarks if mark.id in matches.matched]
        true = [run.truth.landmarks[matches.matched[mark.id]] for mark in marks]
        gaps = np.array([(mark.x, mark.y) for mark in marks]) - true
        weights = np.linalg.inv([mark.covariance for mark in marks])
        points.append(np.einsum("ni,nij,nj->n", gaps, weights, gaps).mean() / 2)
    return [_nees("poses", poses), _nees("landmarks", points)]


def growth(bench: Bench) -> list[Figure]:
    """Drive ten times as far in the same map."""
    short, long = (refined([_simulated("room", {"route.laps": n}, 0)])[0] for n in (2, 20))
    ratio = long.seconds / short.seconds
    text = f"{short.seconds:.1f} s and {long.seconds:.1f} s of CPU, {ratio:.1f} times"
    return [Figure(text, "15 times", ratio <= 15)]


def peer(bench: Bench) -> list[Figure]:
    """Give both solvers one problem and one start."""
    if not has_gtsam():
        raise Absent("gtsam")
    ours, theirs = race(bench.open("victoria_park/victoria_park.txt"))
    return [
        Figure(
            f"error {ours.error:.1f} against {theirs.error:.1f}",
            "the same",
            ours.error <= 1.01 * theirs.error,
        ),
        Figure(
            f"CPU {ours.seconds:.2f} s against {theirs.seconds:.2f} s",
            "twice",
            ours.seconds <= 2 * theirs.seconds,
        ),
    ]


def _simulated(name: str, changes: Values, seed: int) -> Job:
    recording = simulate(World.of(read_yaml(locate("world", name))).changed(changes), seed)
    return recording, Parameters.of(recording.settings)


def _errors(scores: summary.Scores) -> tuple[float, float]:
    path, marks = scores.trajectory, scores.map
    return path.rmse if path else np.nan, marks.rmse if marks else np.nan


def _beside(runs: Sequence[Timed], seconds: float | None) -> list[Figure]:
    """Return the filter's error, the health and the cost. The memory is the most so far."""
    filtered = statistics.mean(_errors(summary.score(one.result.filtered))[0] for one in runs)
    states = [one.result.run.health.state for one in runs]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [
        at_most("the filter's trajectory", filtered, None),
        Figure("health " + ", ".join(states if len(set(states)) > 1 else states[:1])),
        at_most("CPU", max(one.seconds for one in runs), seconds, "s"),
        Figure(f"{megabytes:.0f} MB", "2 GB", megabytes < 2000),
    ]


def _nees(name: str, means: Sequence[float]) -> Figure:
    mean, margin = np.mean(means), 2 * np.std(means) / np.sqrt(len(means))
    return Figure(f"{name} {mean:.2f} ± {margin:.2f}", "0.7 to 1.3", bool(0.7 <= mean <= 1.3))


VICTORIA = "victoria_park/VictoriaParkSinSincronizar.mat"
ROWS: dict[str, tuple[str, Callable[[Bench], list[Figure]]]] = {
    "mrclam": ("MRCLAM 6 as CSV logs, `tags`", mrclam),
    "no-ids": ("The same without ids", mrclam_without_ids),
    "together": ("Its five robots in one call", together),
    "handed-on": ("`replay` with another robot's `params.yaml`", handed_on),
    "car-park": ("Sydney car park", functools.partial(public, "sydney_car_park", {}, 0.07, None)),
    "woods": ("Lost in the Woods, no ids", functools.partial(public, WOODS, NO_IDS, 0.02, None)),
    "victoria-park": ("Victoria Park", functools.partial(public, VICTORIA, {}, 1.47, 120)),
    "nees": ("NEES in `room`, one lap", functools.partial(honesty, "room", {"route.laps": 1})),
    "growth": ("`room`, 2 and 20 laps", growth),
    "gtsam": ("The solver against GTSAM's Levenberg-Marquardt", peer),
}


def main() -> int:
    """Print a Markdown table, each row as soon as it is measured."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, help="some of the rows")
    parser.add_argument("--seeds", type=int, default=30, help="for each NEES (default: 30)")
    add_data_argument(parser)
    arguments, missed = parser.parse_args(), False
    bench = Bench(arguments.data, arguments.seeds)
    print(table(["Case", "Measured", "Targets", ""]))
    for title, measure in (ROWS[name] for name in arguments.only):
        try:
            figures = measure(bench)
        except Absent as absent:
            print(f"Not run: {absent} is absent.", file=sys.stderr)
            continue
        met = all(figure.met for figure in figures)
        targets = "; ".join(figure.target for figure in figures if figure.target)
        print(line([title, "; ".join(f.text for f in figures), targets, verdict(met)]), flush=True)
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
