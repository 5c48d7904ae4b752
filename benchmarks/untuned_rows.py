"""The accuracy rows of a robot that has no preset of its own, or whose noise is set far too low."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from accuracy_rows import NO_IDS, WOODS, Bench, Figure, Score, Values, at_most, exactly, score
from drives import MISHAP, Drive, through

from ekf_slam_ros.analysis.workers import cores, workers
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.sim.world import World

CAR = {
    "sensor.mount": [3.78, 0.5, 0.0],
    "motion.model": "car",
    "motion.wheelbase": 2.83,
    "motion.encoder_offset": 0.76,
}
"""The geometry of the car that drove through Victoria Park and the car park."""
MRCLAM_LANDMARKS, RING_LANDMARKS = 15, 26
ARENA = {
    "waypoints": [[0, 0], [1.4, 0], [1.5, 1.2], [0.2, 1.3], [0.9, 2.4], [-0.6, 2.3], [-0.7, 0.4]],
    "points": [[0.7, 0.6], [2.1, -0.4], [2.0, 2.0], [0.0, 1.8], [-1.3, 2.7], [-1.2, -0.3]],
    "route": {"laps": 3, "speed": 0.4, "lookahead": 0.25},
    "sensor": {"rate": 5.5, "max_range": 3.5, "range_std": 0.02, "bearing_std": 0.01},
}
STAMP_JITTER = 0.05  # s; about that of a lidar whose sweep is not known, at 5.5 Hz


def untuned(bench: Bench, name: str, values: Values, robot: int | None = None) -> Score:
    """Replay a recording with some values, and nothing of its own preset."""
    return score(replace(bench.open(name, robot), preset=None), values)


def _mrclam(bench: Bench, values: Values) -> list[Score]:
    tags = {**read_parameters(locate("preset", "tags")), **values}
    return [untuned(bench, "mrclam/MRCLAM_Dataset6", tags, robot) for robot in range(1, 6)]


def mrclam(bench: Bench) -> list[Figure]:
    """Average the five robots of data set 6."""
    paths, maps = np.array([(robot.trajectory, robot.map) for robot in _mrclam(bench, {})]).T
    return [at_most("trajectory", paths.mean(), 0.18), at_most("map", maps.mean(), 0.07)]


def mrclam_no_ids(bench: Bench) -> list[Figure]:
    """Count the landmarks of the five robots."""
    robots = _mrclam(bench, NO_IDS)
    counts = [len(robot.run.landmarks) for robot in robots]
    wrong = sum(abs(count - MRCLAM_LANDMARKS) for count in counts)
    median = float(np.median([robot.trajectory for robot in robots]))
    return [
        Figure(f"{', '.join(map(str, counts))} landmarks", "12 off in all", wrong <= 12),
        at_most("median trajectory", median, 0.35),
    ]


def by_geometry(
    name: str, values: Values, trajectory: float, map: float | None, bench: Bench
) -> list[Figure]:
    """Run a recording with the default noise."""
    result = untuned(bench, name, values)
    figures = [
        exactly("landmarks", len(result.run.landmarks), None),
        at_most("trajectory", result.trajectory, trajectory),
    ]
    return figures if map is None else [*figures, at_most("map", result.map, map)]


def understated_ring(share: float, seed: int) -> Drive:
    """Return laps of a ring of landmarks, with every noise stated as a share of the truth."""
    path = locate("world", "ring")
    world = World.of(read_yaml(path), path).changed({"landmarks.count": RING_LANDMARKS})
    drive = through(world, seed)
    stated = {key: share * drive.settings[key] for key in world.noise_keys()}
    return replace(drive, settings={**drive.settings, **stated})


def jittery_lidar(seed: int) -> Drive:
    """Return a small robot that turns fast among six poles, and whose stamps are poor."""
    random = np.random.default_rng([seed, MISHAP])

    def jittered(scan: Scan) -> Scan:
        return scan._replace(t=scan.t + random.normal(0, STAMP_JITTER))

    settings = read_parameters(locate("preset", "lidar_poles"))
    return replace(through(World.of(ARENA), seed), garble=jittered, settings=settings)


def miscount(make: Callable[[int], Drive], seed: int) -> int:
    """Return how many landmarks a run without ids has beyond those that were in view."""
    drive = make(seed)
    mapped = len(score(drive.recording(ids=False), {}).run.landmarks)
    return mapped - int(drive.in_view().any(axis=0).sum())


def right_counts(make: Callable[[int], Drive], bench: Bench) -> list[Figure]:
    """Count the runs that end with each landmark once."""
    with workers(cores()) as mapper:
        extra = list(mapper(partial(miscount, make), range(bench.seeds)))
    right = extra.count(0)
    return [
        Figure(f"the right count in {right} of {bench.seeds}", "96 %", right >= 0.96 * bench.seeds),
        Figure(f"at worst {max(extra, key=abs):+d}"),
    ]


# fmt: off
UNTUNED: dict[str, tuple[str, Callable[[Bench], list[Figure]]]] = {
    "untuned-mrclam": ("MRCLAM 6 with the preset `tags`", mrclam),
    "untuned-mrclam-no-ids": ("The same, no ids", mrclam_no_ids),
    "untuned-woods": (
        "Lost in the Woods, no ids", partial(by_geometry, WOODS, NO_IDS, 0.0282, 0.0106)),
    "untuned-victoria-park": (
        "Victoria Park",
        partial(by_geometry, "victoria_park/VictoriaParkSinSincronizar.mat", CAR, 1.76, None)),
    "untuned-car-park": (
        "Sydney car park",
        partial(by_geometry, "sydney_car_park", CAR | {"scan.pole_radius": 0.03}, 0.143, 0.05)),
    "ring-third": (
        "Simulation: a ring of 26, no ids, all noise stated as a third",
        partial(right_counts, partial(understated_ring, 1 / 3))),
    "ring-fifth": (
        "The same, as a fifth", partial(right_counts, partial(understated_ring, 1 / 5))),
    "jittery-lidar": (
        "Simulation: 6 poles, fast turns and poor stamps, with `lidar_poles`",
        partial(right_counts, jittery_lidar)),
}
# fmt: on
