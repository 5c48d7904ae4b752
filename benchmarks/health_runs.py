"""The runs on which the verdict is measured, and what the truth says of each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from accuracy_rows import FASTSLAM, NO_IDS, WOODS, Bench, score
from drives import MISHAP, Drive, rectangle, through
from mishap_judges import OFTEN, STALE
from mishap_kinds import MISHAPS
from mishaps import Row, attempt

from ekf_slam_ros.analysis.scoring import errors
from ekf_slam_ros.core.geometry import Array, Pose, transform
from ekf_slam_ros.core.health.findings import Health
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Truth
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.shipped import locate

WORLDS = (
    "rectangle",
    "room",
    "ring",
    "loop",
    "beacons",
    "poles",
    "cones",
    "posts",
    "circle",
    "track",
)
ONE_VALUE = {"uwb": ("wrong_tag_size",), "bearings": ("clockwise_bearings", "sensor_askew")}
"""The worlds of ranges alone and of bearings alone, which need ids, and their own conditions.

Swapped wheels are not among them: ranges fit the mirrored map exactly, so no data could tell.
"""
OF_ANY_SENSOR = ("control", "carried", "dead_odometry", "noise_a_third")
WRONG, SOUND, SPARED = "wrong", "sound", "spared"
"""A run is spared if its map is right, but its input is not, or it lacks a good pose."""
MISCOUNTED = 0.1  # of the landmarks
BENT = 0.05  # of the true map's RMS radius
LASTING = {"wrong_tag_size", "clockwise_bearings", "wheels_swapped", "dead_odometry"}
NOISE = (
    *("sensor.range_std", "sensor.range_std_per_metre", "sensor.bearing_std"),
    *("motion.distance_std", "motion.lateral_std", "motion.turn_std", "motion.drift_std"),
    *("guided.slip_std", "guided.wheel_rate_std", "guided.skid_std", "guided.steering_std"),
)
CAR = {
    "sensor.mount": [3.78, 0.5, 0],
    "motion.model": "car",
    "motion.wheelbase": 2.83,
    "motion.encoder_offset": 0.76,
}


class Condition(NamedTuple):
    """What is done to a drive, and to the estimator's settings."""

    mishap: str = "control"
    noise: float = 1.0
    """The factor on all stated noise."""
    values: Mapping[str, object] = {}
    askew: float = 0.0
    """Radians by which the sensor faces another way than its mount says."""

    @property
    def faulty(self) -> bool:
        """Whether there is something that the user has to mend, even if the map comes out right."""
        unlearnt = self.noise < 1 and self.values.get("adapt_noise") is False
        return self.mishap in {*LASTING, "unsigned_reverse"} or unlearnt or bool(self.askew)


CONDITIONS = {
    **{name: Condition(name) for name in MISHAPS},
    "noise_a_third": Condition(noise=1 / 3),
    "noise_thrice": Condition(noise=3),
    "noise_a_third_unlearnt": Condition(noise=1 / 3, values={"adapt_noise": False}),
    "sensor_askew": Condition(askew=0.5),
    "fastslam": Condition(values=FASTSLAM),
    "fastslam_jolt": Condition("encoder_jolt", values=FASTSLAM),
    "localization": Condition(values={"mode": "localization"}),
    "localization_carried": Condition("carried", values={"mode": "localization"}),
    "mapping": Condition(values={"mode": "mapping"}),
}


class Judged(NamedTuple):
    """One run, by the truth and by its own verdict."""

    name: str
    group: str
    truth: str
    """`WRONG`, `SOUND` or `SPARED`."""
    why: str
    health: Health


Job = Callable[[], Judged | None]


def simulated(first: int, rounds: int) -> Iterator[Job]:
    """Yield every condition in every world. Ids come and go from one run to the next."""
    for k, name, world in itertools.product(range(first, first + rounds), CONDITIONS, WORLDS):
        seed = 1000 * k + len(WORLDS) * list(CONDITIONS).index(name) + WORLDS.index(world)
        ids = (k + list(CONDITIONS).index(name) + WORLDS.index(world)) % 2 == 0
        yield partial(simulate, world, name, ids, seed)
    for k, (world, own) in itertools.product(range(first, first + rounds), ONE_VALUE.items()):
        for seed, name in enumerate((*OF_ANY_SENSOR, *own), start=1000 * k + 900):
            yield partial(simulate, world, name, True, seed)


def simulate(world: str, name: str, ids: bool, seed: int) -> Judged | None:
    """Judge one simulated run, or return None if the world has no room for its mishap."""
    condition = CONDITIONS[name]
    drive = _drive(world, seed, ids, condition.askew)
    stated = Parameters.of(drive.settings).values()
    values = {key: condition.noise * stated[key] for key in NOISE} | dict(condition.values)
    try:
        MISHAPS[condition.mishap](drive, np.random.default_rng([seed, MISHAP]))
    except ValueError:
        return None
    row = Row(condition.mishap, lambda _: drive, lambda _: [], ids=ids)
    recording, estimator, _, drive, poses = attempt(row, seed, values)
    truth = recording.truth
    chances = drive.in_view().sum(axis=0) * drive.dt * drive.world.sensor.rate
    due = {name for name in truth.landmarks if chances[name] >= OFTEN}
    if estimator.parameters.mode == "localization":
        why, truth_from_map = _misplaced(poses, truth, drive), Pose()
    else:
        path = errors.trajectory_error(poses, truth)
        mapped = errors.map_error(estimator.landmarks(), truth, guess=path and path.truth_from_map)
        why, truth_from_map = _miscounted_or_bent(mapped, truth, due), mapped.truth_from_map
    spared = condition.faulty or not _ends_well(poses, truth, truth_from_map)
    spared |= not why and np.diff(poses[:, 0]).clip(max=STALE).sum() < np.ptp(truth.poses[:, 0]) / 2
    label = f"{world} {name}{'' if ids else ' without ids'}, seed {seed}"
    return Judged(label, name, _class(why, spared), why, estimator.health())


def recorded(bench: Bench) -> Iterator[Job]:
    """Yield the real recordings, with their presets and with only their geometry."""
    tags = read_parameters(locate("preset", "tags"))
    sources = [("mrclam/MRCLAM_Dataset6", robot, tags, True) for robot in range(1, 6)]
    sources += [
        (WOODS, None, {}, True),
        ("victoria_park/VictoriaParkSinSincronizar.mat", None, CAR, False),
        ("sydney_car_park", None, CAR | {"scan.pole_radius": 0.03}, False),
    ]
    for source, robot, untuned, has_ids in sources:
        for geometry, ids in itertools.product((None, untuned), {has_ids, False}):
            yield partial(replay, bench, source, robot, geometry, ids)


def replay(
    bench: Bench, source: str, robot: int | None, geometry: Mapping[str, object] | None, ids: bool
) -> Judged:
    """Judge one recording. Where no landmark was surveyed, its path stands for its map."""
    recording = bench.open(source, robot)
    if geometry is not None:
        recording = replace(recording, preset=None)
    result = score(recording, {**(geometry or {}), **({} if ids else NO_IDS)})
    run, truth = result.run, recording.truth
    if truth.landmarks:
        guess = errors.trajectory_error(run.poses, truth).truth_from_map
        mapped = errors.map_error(run.landmarks, truth, ids, guess)
        why = _miscounted_or_bent(mapped, truth, set(truth.landmarks))
    else:
        bent = not result.trajectory <= BENT * errors.positions(truth.poses).std()
        why = f"path {result.trajectory:.2f} m off" * bent
    group = "real, tuned" if geometry is None else "real, untuned"
    label = f"{source.split('/')[0]} {robot or ''}".strip() + " without ids" * (not ids)
    return Judged(f"{label} ({group})", group, _class(why, False), why, run.health)


def _drive(world: str, seed: int, ids: bool, askew: float) -> Drive:
    drive = rectangle(seed) if world == "rectangle" else through(world, seed)
    drive = replace(drive, world=drive.world.changed({"sensor.ids": ids}))
    if not askew:
        return drive
    return replace(drive, garble=lambda scan: scan._replace(bearings=np.add(scan.bearings, askew)))


def _class(why: str, spared: bool) -> str:
    return WRONG if why else SPARED if spared else SOUND


def _tolerance(truth: Truth) -> float:
    return BENT * np.std([complex(*point) for point in truth.landmarks.values()])


def _miscounted_or_bent(mapped: errors.MapError, truth: Truth, due: set) -> str:
    missing = len(due - set(mapped.matched.values()))
    if mapped.spurious + missing > MISCOUNTED * len(truth.landmarks):
        return f"{mapped.spurious} spurious and {missing} missing of {len(truth.landmarks)}"
    return "" if mapped.rmse <= _tolerance(truth) else f"bent by {mapped.rmse:.2f} m"


def _off(poses: Array, truth: Truth, truth_from_map: Pose) -> Array:
    true = np.interp(poses[:, 0], truth.poses[:, 0], errors.positions(truth.poses))
    return abs(transform(truth_from_map, errors.positions(poses)) - true) > _tolerance(truth)


def _misplaced(poses: Array, truth: Truth, drive: Drive) -> str:
    """In localization the map is given, so the last quarter of the poses is judged instead.

    Those from while the robot is carried blind are left out: nothing could know them.
    """
    poses = poses[np.interp(poses[:, 0], drive.times(), drive.blind) == 0]
    share = _off(poses[-math.ceil(len(poses) / 4) :], truth, Pose()).mean() if len(poses) else 1
    return f"{share:.0%} of the last poses wrong" if share > MISCOUNTED else ""


def _ends_well(poses: Array, truth: Truth, truth_from_map: Pose) -> bool:
    fresh = len(poses) and poses[-1, 0] > truth.poses[-1, 0] - STALE
    return bool(fresh and not _off(poses[-1:], truth, truth_from_map)[0])
