"""Time the estimator beside GTSAM's iSAM2 and MRPT's EKF on the same logs. See docs/speed.md."""

from __future__ import annotations

import argparse
import importlib.metadata
import os
import platform
import re
import resource
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from contenders import Run, build_mrpt, has_gtsam, in_own_process, isam2, mrpt, mrpt_version, ours
from grid_log import Log, grid_log
from speed_tables import EKF, FASTSLAM, ISAM2, MRPT, Case, Results, details, plot, summary
from tables import CHECKOUT, add_data_argument, table, verdict
from tqdm import tqdm

from ekf_slam_ros import _hold_blas_threads
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.csv_log import write_csv_log
from ekf_slam_ros.files.inputs import open_recording

PARTS = ("steps", "commands", "length")
SIZES = (20, 100, 500, 1000, 2000)
PATIENCE = 45.0  # s of CPU; a case gets another round only if all its rounds fit into this
LARGEST_WHOLE_MRPT, MRPT_SAMPLES = 100, 6  # landmarks; steps of each phase beyond that size
LARGEST_FASTSLAM = 500
COMMAND_SIZE, COMMAND_VIEW = 1000, 3.6  # landmarks, m
LENGTH_SIZE, SHORT_RUN = 100, 1000  # landmarks, steps


def main() -> None:
    """Print the chosen parts as Markdown."""
    arguments = _arguments()
    _hold_blas_threads()  # For the processes that are started from here.
    arguments.out.mkdir(parents=True, exist_ok=True)
    print(_machine(), end="\n\n", flush=True)
    results = Results()
    if "steps" in arguments.parts:
        _time_steps(results, arguments)
        tables = summary(results), summary(results, ids=False), details(results)
        print(*tables, sep="\n\n", end="\n\n", flush=True)
        plot(results, arguments.out / "speed.png")
        print(f"The plot is {arguments.out / 'speed.png'}.", file=sys.stderr)
    if "commands" in arguments.parts:
        print(_commands(arguments), end="\n\n", flush=True)
    if "length" in arguments.parts:
        print(_length(arguments.rounds))


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES, help="numbers of landmarks")
    parser.add_argument("--rounds", type=int, default=3, help="default: 3")
    parser.add_argument(
        "--whole", action="store_true", help="every round of every peer, unsampled; takes hours"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, default=CHECKOUT / "out" / "bench")
    add_data_argument(parser)
    arguments = parser.parse_args()
    if arguments.rounds < 1 or min(arguments.sizes) < 20:
        parser.error("give at least 1 round and at least 20 landmarks")
    return arguments


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*:\s*(.+)", info.read_text()) if info.exists() else None
    packages = {"numpy": "NumPy", "scipy": "SciPy"} | ({"gtsam": "GTSAM"} if has_gtsam() else {})
    software = [f"Python {platform.python_version()}"]
    software += [f"{title} {importlib.metadata.version(name)}" for name, title in packages.items()]
    software += [f"MRPT {version}"] if (version := mrpt_version()) else []
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, one of them used; {', '.join(software)}."


def _time_steps(results: Results, arguments: argparse.Namespace) -> None:
    """Run every case once a round, so that a slow spell of the machine hits all alike."""
    driver = build_mrpt(arguments.out)
    results.logs = {size: grid_log(size) for size in sorted(arguments.sizes)}
    jobs = dict(_jobs(results.logs, driver, arguments.whole))
    for case in tqdm(list(jobs) * arguments.rounds, "Timing", leave=False, disable=None):
        runs = results.runs.setdefault(case, [])
        if arguments.whole or not runs or np.nansum(runs[0].seconds) * (len(runs) + 1) < PATIENCE:
            runs.append(in_own_process(jobs[case]))


def _jobs(
    logs: dict[int, Log], driver: Path | None, whole: bool
) -> Iterator[tuple[Case, Callable[[], Run]]]:
    for size, with_ids in logs.items():
        for ids, log in ((True, with_ids), (False, with_ids.without_ids())):
            yield Case(size, ids, EKF), partial(ours, log, {})
            if driver is not None:
                samples = None if whole or size <= LARGEST_WHOLE_MRPT else MRPT_SAMPLES
                yield Case(size, ids, MRPT), partial(mrpt, log, driver, samples)
            if ids and has_gtsam():  # iSAM2 does no association.
                yield Case(size, ids, ISAM2), partial(isam2, log)
            if size <= LARGEST_FASTSLAM:
                yield Case(size, ids, FASTSLAM), partial(ours, log, {"filter": "fastslam"})


def _commands(arguments: argparse.Namespace) -> str:
    """Compare our whole command, from start-up to written files, with iSAM2's bare loop."""

    def row(name: str, path: Path, log: Log, target: int) -> list[str]:
        own = statistics.median(_command_seconds(path) for _ in range(arguments.rounds))
        if not has_gtsam():
            return [name, f"{own:.2f}", "not installed", "", f"{target}×"]
        theirs = in_own_process(partial(isam2, log)).seconds.sum()
        outcome = f"{target}×: {verdict(theirs >= target * own)}"
        return [name, f"{own:.2f}", f"{theirs:.1f}", f"{theirs / own:.1f}×", outcome]

    park, name = arguments.data / "victoria_park" / "victoria_park.txt", "`victoria_park.txt`"
    absent = [name, "the file is absent", "", "", ""]
    rows = [row(name, park, _victoria_park(park), 8) if park.exists() else absent]
    with tempfile.TemporaryDirectory() as folder:
        log = grid_log(COMMAND_SIZE, view=COMMAND_VIEW)
        write_csv_log(folder, log.events(), log.truth, {})
        rows.append(row(f"{COMMAND_SIZE:,} landmarks, CSV", Path(folder), log, 4))
    return table(["Log", "Whole command, s", "iSAM2's loop, s", "Speed-up", "Target"], rows)


def _command_seconds(path: Path) -> float:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])  # User and system time.

    with tempfile.TemporaryDirectory() as out:
        command = ["-m", "ekf_slam_ros.cli", "replay", str(path), "--out", out, "--no-report"]
        # An installed package has its bytecode.
        cached = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
        start = spent()
        subprocess.run(
            [sys.executable, *command], stdout=subprocess.DEVNULL, check=True, env=cached
        )
        return spent() - start


def _victoria_park(path: Path) -> Log:
    """Return the file's steps for iSAM2, with the noise that GTSAM's own reader gives them."""
    events = list(open_recording(path).events(Parameters(), Tally()))
    odometry, scans = events[::2], events[1::2]
    move_stds = np.tile([0.01, 0.002, 0.002], (len(scans), 1))
    range_std, bearing_std = 0.4**0.5, 0.04**0.5
    return Log(odometry, scans, move_stds, range_std, bearing_std, len(scans), Truth(), {})


def _length(rounds: int) -> str:
    """Show that the cost of a step does not grow with the time already driven."""
    short, long = (grid_log(LENGTH_SIZE, revisiting=k * SHORT_RUN) for k in (1, 10))
    rows = []
    for name, values in ((EKF, {}), (FASTSLAM, {"filter": "fastslam"})):
        seconds = [
            in_own_process(partial(ours, log, values)).seconds[log.exploring :].sum()
            for _ in range(rounds)
            for log in (short, long)
        ]
        first, second = np.median(np.reshape(seconds, (rounds, 2)), axis=0)
        rows.append([name, f"{first:.2f}", f"{second:.2f}", f"{second / first:.1f}"])
    return table(
        ["Filter", f"{SHORT_RUN:,} steps, s", f"{10 * SHORT_RUN:,} steps, s", "Ratio"], rows
    )


if __name__ == "__main__":
    main()
