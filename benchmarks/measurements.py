"""Measure ranges alone, bearings alone and GNSS. See docs/measurements.md.

The exit status is 1 if a target is missed. A recording that is absent is reported and left out.
"""
# ruff: noqa: E402

from __future__ import annotations

import argparse
import heapq
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ekf_slam_ros import _hold_blas_threads

_hold_blas_threads()  # Before NumPy loads.

import numpy as np
from accuracy_rows import WOODS, Absent, Bench, Figure, at_most, exactly
from tables import add_data_argument, line, table, verdict

from ekf_slam_ros.analysis.refining.pipeline import refine
from ekf_slam_ros.analysis.run import Run, replay
from ekf_slam_ros.analysis.scoring import errors
from ekf_slam_ros.analysis.workers import cores, workers
from ekf_slam_ros.cli.common import laid_over
from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.events import Event, Fix
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.sim.simulation import simulate
from ekf_slam_ros.sim.world import World

PLAZA, PARK = "plaza/Plaza1_.mat", "victoria_park"
SYDNEY = Datum(-33.886, 151.192)
"""Victoria Park's fixes are in metres from a point that is not recorded. Any datum will do."""
FIX_PERIOD = 10.0  # s
Values = Mapping[str, object]


def plaza(bench: Bench) -> list[Figure]:
    """Four beacons, with the preset's range scale."""
    online, refined = _both(bench.open(PLAZA), {})
    return [
        at_most("online", _path(online), 0.5),
        at_most("map", _map(online), 0.1),
        at_most("refined", _path(refined), 0.35),
        at_most("refined map", _map(refined), 0.1),
    ]


def plaza_localization(bench: Bench) -> list[Figure]:
    """Among the surveyed beacons, with no start pose."""
    recording = bench.open(PLAZA)
    places = recording.truth.landmarks.items()
    survey = [Landmark(name, x, y, np.zeros((2, 2))) for name, (x, y) in places]
    run = replay(recording, laid_over(recording, [{"mode": "localization"}]), survey, watch=False)
    moving = recording.truth.poses[np.abs(errors.positions(recording.truth.poses)) > 1, 0][0]
    found = at_most("first pose after setting off", run.poses[0, 0] - moving, None, "s")
    return [at_most("with no alignment", _path(run, align=False), None), found]


def woods(bench: Bench) -> list[Figure]:
    """With the ranges left out."""
    online, refined = _both(bench.open(WOODS), {"sensor.use": "bearing"})
    return [
        exactly("tubes", len(online.landmarks), 17),
        at_most("online", _path(online), 0.12),
        at_most("map", _map(online), None),
        at_most("refined", _path(refined), 0.08),
        at_most("refined map", _map(refined), None),
    ]


def victoria_park(bench: Bench) -> list[Figure]:
    """The first fix of every ten seconds is input, and only the others are truth."""
    recording = bench.open(PARK)
    truth = recording.truth
    used = np.unique(truth.poses[:, 0] // FIX_PERIOD, return_index=True)[1]
    fixes = [Fix(t, *SYDNEY.to_earth(complex(x, y))) for t, x, y, _ in truth.poses[used].tolist()]

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        return heapq.merge(recording.events(parameters, tally), fixes, key=lambda event: event.t)

    others = replace(truth, poses=np.delete(truth.poses, used, axis=0))
    values = {"gnss.datum": SYDNEY, "gnss.antenna": truth.point_on_base}
    online, refined = _both(replace(recording, events=events, truth=others), values)
    return [
        Figure(f"{len(fixes)} fixes used, {len(others.poses):,} scored"),
        at_most("online", _path(online, align=False), 1.5),
        at_most("refined", _path(refined, align=False), None),
    ]


def simulated(name: str, changes: Values, judged: bool, bench: Bench) -> list[Figure]:
    """A shipped world, with every seed."""
    world = World.of(read_yaml(locate("world", name))).changed(changes)
    with workers(cores()) as mapper:
        rows = np.array(list(mapper(partial(_trial, world), range(bench.seeds))))
    path, mapped, nees, doubled = rows.T
    on_earth, margin = bool(world.gnss.rate), 2 * nees.std() / len(nees) ** 0.5
    honest = Figure(f"NEES {nees.mean():.2f} ± {margin:.2f}")
    if judged:
        honest = Figure(honest.text, "0.7 to 1.5", 0.7 <= nees.mean() <= 1.5)
    words, limit = ("with no alignment", 0.7) if on_earth else ("path", None)
    figures = [at_most(words, path.mean(), limit if judged else None)]
    figures += [at_most("worst seed", path.max(), None), at_most("map", mapped.mean(), None)]
    return [*figures, honest, exactly("landmarks doubled", int(doubled.sum()), 0)]


def _trial(world: World, seed: int) -> tuple[float, float, float, int]:
    recording = simulate(world, seed)
    run = replay(recording, laid_over(recording, []), watch=False)
    mapped, path = errors.map_error(run.landmarks, run.truth), _path(run, not world.gnss.rate)
    assert mapped is not None
    return path, mapped.rmse, np.nanmean(errors.nees(run.poses, run.truth)[1]), mapped.spurious


def _both(recording: Recording, values: Values) -> tuple[Run, Run]:
    (result,) = refine([(recording, laid_over(recording, [values]))])
    assert not isinstance(result, str)
    return result.filtered, result.run


def _path(run: Run, align: bool = True) -> float:
    error = errors.trajectory_error(run.poses, run.truth, align)
    return error.rmse if error else np.nan


def _map(run: Run) -> float:
    error = errors.map_error(run.landmarks, run.truth)
    return error.rmse if error else np.nan


ROWS: dict[str, Callable[[Bench], Sequence[Figure]]] = {
    "plaza": plaza,
    "plaza-localization": plaza_localization,
    "woods": woods,
    "victoria-park": victoria_park,
    "uwb": partial(simulated, "uwb", {}, True),
    "bearings": partial(simulated, "bearings", {}, True),
    "park": partial(simulated, "park", {}, True),
    "park-white": partial(simulated, "park", {"gnss.wander": 0}, False),
    "park-wandering": partial(simulated, "park", {"gnss.wander": 1}, False),
}


def main() -> int:
    """Print the chosen rows as Markdown, each as soon as it is measured."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: all of {', '.join(ROWS)}")
    parser.add_argument("--seeds", type=int, default=50, help="of each simulation; default: 50")
    add_data_argument(parser)
    arguments = parser.parse_args()
    if set(arguments.rows) - set(ROWS) or arguments.seeds < 1:
        parser.error(f"give at least one seed, and choose rows from {', '.join(ROWS)}")

    bench, missed = Bench(Path(arguments.data), arguments.seeds), False
    print(table(["Row", "Measured", "Target"]))
    for name in arguments.rows or ROWS:
        try:
            figures = ROWS[name](bench)
        except Absent as path:
            figures = [Figure(f"not run: {path} is absent")]
        met = all(figure.met for figure in figures)
        targets = "; ".join(figure.target for figure in figures if figure.target)
        measured = "; ".join(figure.text for figure in figures)
        print(line([f"`{name}`", measured, targets and f"{targets}: {verdict(met)}"]), flush=True)
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
