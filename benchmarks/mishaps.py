"""Count the seeded runs that come through a mishap, or close a loop through a regular pattern.

See docs/accuracy.md.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

from ekf_slam_ros import _hold_blas_threads

_hold_blas_threads()

# ruff: noqa: E402
import numpy as np
from drives import SWITCHED_OFF, Drive, rectangle, through
from mishap_judges import Evidence, no_wrong_pose, right_loop, whole_map
from mishap_kinds import strike
from tables import line, table, verdict

from ekf_slam_ros.analysis.scoring.trial import prepare
from ekf_slam_ros.analysis.workers import cores, workers
from ekf_slam_ros.core import replay
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording

OUT_OF = 50


class Row(NamedTuple):
    """What is run, and how it is judged."""

    mishap: str = "control"
    drive: Callable[[int], Drive] = rectangle
    judge: Callable[[Evidence], list[str]] = whole_map
    mode: str = "slam"
    ids: bool = True
    may_fail: int = 2
    """Of `OUT_OF` runs."""


def _both(name: str, row: Row) -> dict[str, Row]:
    return {name: row, f"{name}_no_ids": row._replace(ids=False)}


def regular(world: str) -> Row:
    """Return the row of a world, by its name or its file, whose landmarks repeat."""
    return Row(drive=partial(through, world), judge=right_loop, ids=False, may_fail=1)


ROWS = {
    **_both("control", Row()),
    **_both("carried", Row("carried")),
    **_both("encoder_jolt", Row("encoder_jolt")),
    **_both("unsigned_reverse", Row("unsigned_reverse")),
    **_both("moving_tag", Row("moving_tag")),
    "moved_tag": Row("moved_tag"),
    # Nine laps give the tag hundreds of sightings before it is missed.
    **_both("missed_tag", Row("missed_tag", partial(rectangle, laps=9))),
    **_both("resumed_1m", Row("resumed_1m")),
    **_both("resumed_8m", Row("resumed_8m")),
    **_both("stamped_late", Row("stamped_late")),
    **_both("kidnapped", Row("carried", judge=no_wrong_pose, mode="localization")),
    **{world: regular(world) for world in ("track", "circle", "posts")},
}


class Attempt(NamedTuple):
    """One row with one seed."""

    recording: Recording
    estimator: Engine
    """As the run left it; for a run that was cut, the one that resumed."""
    faults: list[str]
    """The verdict: empty for a pass."""
    drive: Drive
    poses: Array
    """The published (t, x, y, yaw)."""


def attempt(row: str | Row, seed: int, values: Mapping[str, object] | None = None) -> Attempt:
    """Run one row with one seed. ``values`` are parameters laid over the row's own."""
    row = ROWS[row] if isinstance(row, str) else row
    drive = strike(row.drive(seed), row.mishap)
    recording = drive.recording(row.ids)
    parameters = Parameters.of(recording.settings, {"mode": row.mode}, values or {})
    estimator, events = prepare(recording, parameters)
    published = []
    if drive.cut is not None:
        off, events = drive.times()[drive.cut] - SWITCHED_OFF / 2, list(events)
        published += _follow(estimator, [event for event in events if event.t < off])
        estimator = Engine(parameters, estimator.snapshot())
        events = [event for event in events if event.t > off]
    rows = np.reshape(published + _follow(estimator, events), (-1, 5))
    poses, counts = rows[:, :4], rows[:, 4]
    faults = row.judge(Evidence(drive, recording, estimator.landmarks(), poses, counts))
    return Attempt(recording, estimator, faults, drive, poses)


def _follow(estimator: Engine, events: Iterable[Event]) -> list[tuple[float, ...]]:
    return [(*pose[:4], estimator.landmark_count()) for pose in replay.run(estimator, events)]


def _faults(name: str, seed: int) -> list[str]:
    return attempt(name, seed).faults


def main(argv: list[str] | None = None) -> int:
    """Print the chosen rows as Markdown, each as soon as it is measured. Return 1 for a miss."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: all of {', '.join(ROWS)}")
    parser.add_argument("--seeds", metavar="N", type=int, default=OUT_OF, help="default: 50")
    parser.add_argument("--first", metavar="K", type=int, default=0, help="first seed; default: 0")
    parser.add_argument("--jobs", metavar="J", type=int, default=cores(), help="default: all cores")
    arguments = parser.parse_args(argv)
    if unknown := sorted(set(arguments.rows) - set(ROWS)):
        parser.error(f"there is no row {unknown[0]}: choose from {', '.join(ROWS)}")
    if arguments.seeds < 1 or arguments.first < 0:
        parser.error("give at least one seed, and a first seed from 0 up")

    seeds, missed = range(arguments.first, arguments.first + arguments.seeds), False
    print(table(["Row", "Passed", "Target", "Failing seeds"]))
    with workers(arguments.jobs) as mapper:
        for name in arguments.rows or ROWS:
            outcomes = zip(seeds, mapper(partial(_faults, name), seeds), strict=True)
            failed = [f"{seed}: {', '.join(faults)}" for seed, faults in outcomes if faults]
            may_fail = ROWS[name].may_fail
            met = len(failed) * OUT_OF <= may_fail * len(seeds)
            passed = f"{len(seeds) - len(failed)} of {len(seeds)}"
            target = f"{OUT_OF - may_fail} of {OUT_OF}: {verdict(met)}"
            print(line([f"`{name}`", passed, target, "; ".join(failed)]), flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
