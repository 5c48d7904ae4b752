"""Measure ``ekf-slam tune`` on simulated and public recordings. See docs/tuning.md.

The exit status is 1 if a target is missed. A recording that is absent is reported and left out.
"""

from __future__ import annotations

import argparse
import itertools
import sys
from collections.abc import Iterator
from time import process_time

from ekf_slam_ros import _hold_blas_threads

_hold_blas_threads()  # Before NumPy loads.

import numpy as np  # noqa: E402
from accuracy_rows import WOODS, Absent, Bench, Score, score  # noqa: E402
from tables import add_data_argument, line, table, verdict  # noqa: E402

from ekf_slam_ros.analysis.refining.building import NOISES  # noqa: E402
from ekf_slam_ros.analysis.scoring import summary  # noqa: E402
from ekf_slam_ros.analysis.scoring.errors import nees  # noqa: E402
from ekf_slam_ros.analysis.tuning.fit import tune  # noqa: E402
from ekf_slam_ros.core.models.motion import motion_model  # noqa: E402
from ekf_slam_ros.core.parameters import Parameters  # noqa: E402
from ekf_slam_ros.core.recording import Recording  # noqa: E402
from ekf_slam_ros.files.shipped import locate  # noqa: E402
from ekf_slam_ros.files.text import read_yaml  # noqa: E402
from ekf_slam_ros.sim.simulation import simulate  # noqa: E402
from ekf_slam_ros.sim.world import World  # noqa: E402

WORLDS = ("room", "loop", "cones", "beacons")
OFFSET = "sensor.time_offset"
FAULTS = {"sensor.outliers": 0.02, OFFSET: -0.1}
SETTLING = 100  # poses; at first, the truth's own error exceeds the covariance
SENSOR_TARGET, MOTION_TARGET, PRESET_TARGET, TIME_TARGET = 0.2, 0.4, 1.2, 30.0


def noise_of(parameters: Parameters) -> dict:
    """Return the noise that is tuned."""
    names = [name for group in motion_model(parameters).noise_names for name in group]
    values = parameters.values()
    return {name: values[name] for name in (*(f"sensor.{name}" for name in NOISES), *names)}


def simulated(name: str) -> tuple[list[str], bool]:
    """Start with the sensor and the motion noise each five times too high or too low."""
    world = World.of(read_yaml(locate("world", name))).changed(FAULTS)
    sensor, motion, offsets, seconds, undetermined = [], [], [], [], 0
    for seed, factors in enumerate(itertools.product((5, 0.2), repeat=2)):
        recording = simulate(world, seed)
        right = Parameters.of(recording.settings)
        true = {key: v for key, v in noise_of(right).items() if v}
        wrong = {key: v * factors[not key.startswith("sensor")] for key, v in true.items()}
        start = process_time()
        tuning = tune(recording.events, right.changed(wrong, {OFFSET: 0}))
        found: dict = {OFFSET: 0.0, **tuning.values}
        seconds.append(process_time() - start)
        offsets.append(abs(found[OFFSET] - FAULTS[OFFSET]))
        for key, value in true.items():
            if key.startswith("sensor"):
                sensor.append(abs(found[key] / value - 1))
            elif tuning.measured[key].determined:
                motion.append(abs(found[key] / value - 1))
            else:
                undetermined += 1
    met = max(sensor) <= SENSOR_TARGET and max(motion) <= MOTION_TARGET
    return [
        f"`{name}`, {recording.duration:.0f} s",
        f"{100 * max(sensor):.0f} %",
        f"{100 * max(motion):.0f} % ({len(motion)} of {len(motion) + undetermined})",
        f"{max(offsets):.3f} s",
        f"{max(seconds):.0f} s",
    ], met and max(seconds) <= TIME_TARGET


def recorded(title: str, recordings: list[Recording]) -> tuple[list[str], bool]:
    """Start from the default noise and no offset, and keep the rest of the preset."""
    default, errors, seconds = noise_of(Parameters()) | {OFFSET: 0.0}, [], []
    for recording in recordings:
        before, start = score(recording, default), process_time()
        tuned = default | tune(recording.events, before.run.parameters).values
        seconds.append(process_time() - start)
        errors.append([figures(s) for s in (before, score(recording, tuned), score(recording, {}))])
    means = np.mean(errors, axis=0)
    cells = ["{:.3f} m, {:.3f} m, {:.1f}".format(*row) for row in means]
    met = all(means[1, :2] <= PRESET_TARGET * means[2, :2])
    return [title, *cells, f"{max(seconds):.0f} s"], met


def figures(result: Score) -> tuple[float, float, float]:
    """Return the trajectory error, the map error and the mean NEES, anchored as in the report."""
    run = result.run
    truth_from_map = summary.anchor(run, summary.score(run))[0]
    values = nees(run.poses, run.truth, truth_from_map)[1]
    return result.trajectory, result.map, float(np.nanmean(values[SETTLING:]))


def public(bench: Bench) -> Iterator[tuple[list[str], bool]]:
    """Yield a row for each data set."""
    sets = {
        "Lost in the Woods": (WOODS, [None]),
        "MRCLAM 6, mean of five robots": ("mrclam/MRCLAM_Dataset6", range(1, 6)),
    }
    for title, (name, robots) in sets.items():
        try:
            yield recorded(title, [bench.open(name, robot) for robot in robots])
        except Absent:
            print(f"Not run: {name} is absent.", file=sys.stderr)


def main() -> int:
    """Print both tables as Markdown, each row as soon as it is measured."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("simulated", "public"), help="one of the two tables")
    add_data_argument(parser)
    arguments, missed = parser.parse_args(), False
    tables = {
        "simulated": (
            ["World", "Sensor noise", "Motion noise (values determined)", "Offset", "CPU"],
            map(simulated, WORLDS),
        ),
        "public": (
            ["Trajectory, map, NEES", "Default noise", "Tuned", "Preset", "CPU"],
            public(Bench(arguments.data, seeds=0)),
        ),
    }
    for name in [arguments.only] if arguments.only else tables:
        header, rows = tables[name]
        print(table([*header, "Targets"]))
        for cells, met in rows:
            print(line([*cells, verdict(met)]), flush=True)
            missed |= not met
        print()
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
