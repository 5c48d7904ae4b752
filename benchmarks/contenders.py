"""The estimators that the speed benchmark times. Each run has a process of its own.

A step is one prediction, one scan, and reading the pose with its covariance. Reading the log and
building each library's input objects is never timed.
"""

from __future__ import annotations

import importlib.util
import math
import multiprocessing
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np
from grid_log import Log

from ekf_slam_ros.core.geometry import Array, Pose, between
from ekf_slam_ros.core.parameters import Parameters

MRPT_HEADERS = Path("/usr/include/mrpt")
MRPT_LIBRARIES = "slam obs maps bayes poses math config system serialization rtti core"


class Run(NamedTuple):
    """What one contender did with one log."""

    seconds: Array
    """CPU time of each step; NaN for a step that was not sampled."""
    poses: Array | None
    """Rows of (x, y, yaw) as they were known at each step, unless the run was sampled."""
    landmarks: int | None
    megabytes: float


def in_own_process(contender: Callable[[], Run]) -> Run:
    """Run a contender in a fresh process on one core, so that memory and threads are its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use_one_core) as pool:
        return pool.submit(contender).result()


def ours(log: Log, values: Mapping[str, object]) -> Run:
    """Time the whole estimator. Each phase ends by reading the map, so deferred work counts."""
    from ekf_slam_ros.core.estimator import Engine

    estimator = Engine(values)
    last_steps = {steps[-1] for steps in log.phases().values() if steps}
    seconds, poses, count = np.empty(len(log.scans)), np.empty((len(log.scans), 3)), 0
    for k, (odometry, scan) in enumerate(zip(log.odometry, log.scans, strict=True)):
        start = process_time()
        estimator.add(odometry)
        estimator.add(scan)
        pose = estimator.pose()
        if k in last_steps:
            count = len(estimator.landmarks())
        seconds[k] = process_time() - start
        assert pose is not None
        poses[k] = pose[1:4]
    return Run(seconds, poses, count, _peak_megabytes())


def has_gtsam() -> bool:
    """Tell whether iSAM2 can be run."""
    return importlib.util.find_spec("gtsam") is not None


def isam2(log: Log) -> Run:
    """Time GTSAM's iSAM2 with its default settings and one update a step."""
    import gtsam
    from gtsam.symbol_shorthand import L, X

    sigmas = gtsam.noiseModel.Diagonal.Sigmas
    sensor_noise = sigmas([log.bearing_std, log.range_std])
    solver, pose, mapped = gtsam.ISAM2(), gtsam.Pose2(), set()
    seconds, poses = np.empty(len(log.scans)), np.empty((len(log.scans), 3))
    for k, scan in enumerate(log.scans):
        factors, guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
        move = gtsam.Pose2(*_move(log, k))
        if k:
            factors.add(gtsam.BetweenFactorPose2(X(k - 1), X(k), move, sigmas(log.move_stds[k])))
        else:
            factors.add(gtsam.PriorFactorPose2(X(0), pose, sigmas([1e-3] * 3)))
        pose = pose.compose(move)
        guesses.insert(X(k), pose)
        for distance, bearing, name in zip(scan.ranges, scan.bearings, scan.ids or (), strict=True):
            ray = gtsam.Rot2(bearing)
            factors.add(gtsam.BearingRangeFactor2D(X(k), L(name), ray, distance, sensor_noise))
            if name not in mapped:
                mapped.add(name)
                guesses.insert(L(name), pose.transformFrom(ray.rotate([distance, 0.0])))
        start = process_time()
        solver.update(factors, guesses)
        pose = solver.calculateEstimatePose2(X(k))
        solver.marginalCovariance(X(k))
        seconds[k] = process_time() - start
        poses[k] = pose.x(), pose.y(), pose.theta()
    return Run(seconds, poses, len(mapped), _peak_megabytes())


def mrpt_version() -> str | None:
    """Return the installed MRPT's version."""
    headers = "".join(path.read_text() for path in MRPT_HEADERS.glob("**/version.h"))
    version = re.search(r'MRPT_version_str\[\] = "(?:MRPT )?([^"]+)"', headers)
    return version[1] if version else None


def build_mrpt(folder: Path) -> Path | None:
    """Compile the driver, or return None if MRPT or a compiler is not installed."""
    compiler = shutil.which("c++")
    if compiler is None or not (MRPT_HEADERS / "slam").is_dir():
        return None
    source, driver = Path(__file__).with_name("mrpt_driver.cpp"), folder / "mrpt_driver"
    if not driver.exists() or driver.stat().st_mtime < source.stat().st_mtime:
        includes = [MRPT_HEADERS.parent / "eigen3", *MRPT_HEADERS.glob("*/include")]
        command = [compiler, "-std=c++17", "-O3", "-DNDEBUG", str(source), "-o", str(driver)]
        command += [f"-I{path}" for path in includes]
        subprocess.run(command + [f"-lmrpt-{name}" for name in MRPT_LIBRARIES.split()], check=True)
    return driver


def mrpt(log: Log, driver: Path, samples: int | None) -> Run:
    """Time MRPT on the whole log, or on so many evenly spread steps of each phase.

    A sampled step starts from the true pose and the landmarks seen until then, which gives the
    covariance the size that it has in a whole run.
    """
    steps = list(range(len(log.scans)))
    if samples is not None:
        middles = (np.arange(samples) + 0.5) / samples
        steps = sorted(
            {part[int(m * len(part))] for part in log.phases().values() for m in middles}
        )
    # Beyond this gate MRPT starts a landmark, so it gets the one at which ours does.
    confidence = 1 - math.exp(-Parameters().association.new_gate / 2)
    reach = max(max(scan.ranges) for scan in log.scans)
    words: list[object] = [log.range_std, log.bearing_std, reach, confidence]
    for k in steps:
        words += _mrpt_state(log, k) if samples is not None and k else []
        words += _mrpt_step(log, k)
    *lines, peak = subprocess.run(
        [driver], input=" ".join(map(str, words)), stdout=subprocess.PIPE, text=True, check=True
    ).stdout.splitlines()
    rows, seconds = np.loadtxt(lines), np.full(len(log.scans), np.nan)
    seconds[steps] = rows[:, 0]
    if samples is not None:
        return Run(seconds, None, None, int(peak) / 1024)
    return Run(seconds, rows[:, 1:4], int(rows[-1, 4]), int(peak) / 1024)


def _mrpt_step(log: Log, k: int) -> Iterator[object]:
    scan = log.scans[k]
    yield from ("step", *_move(log, k), *log.move_stds[k], len(scan.ranges))
    for row in zip(scan.ranges, scan.bearings, scan.ids or [-1] * len(scan.ranges), strict=True):
        yield from row


def _mrpt_state(log: Log, k: int) -> Iterator[object]:
    names = [name for name, step in log.first_seen.items() if step < k]
    yield from ("state", *log.truth.poses[k - 1, 1:], len(names))
    for name in names:
        yield from (name if log.scans[k].ids else -1, *log.truth.landmarks[name])


def _move(log: Log, k: int) -> Pose:
    return between(Pose(*log.odometry[max(k - 1, 0)][1:]), Pose(*log.odometry[k][1:]))


def _use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def _peak_megabytes() -> float:
    """Read Linux's own count: ``getrusage`` would report the parent's peak if that is higher."""
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) / 1024 if peak else math.nan
