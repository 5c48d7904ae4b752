"""What each row of the accuracy tables runs, and its targets."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.run import Run, replay
from ekf_slam_ros.analysis.scoring import errors
from ekf_slam_ros.analysis.scoring.montecarlo import Case, Summary, compare
from ekf_slam_ros.analysis.workers import cores, workers
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event, Scan
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.replay import run
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.inputs import open_recording
from ekf_slam_ros.files.maps import read_map
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.sim.world import World

WOODS = "lost_in_the_woods/dataset2.mat"
NO_IDS = {"use_ids": False}
FASTSLAM = {"filter": "fastslam"}
LOCALIZATION = {"mode": "localization"}
WRONG_PLACE = 0.3  # m; a first pose farther off than this has not locked on
MISPLACED_TAG = 3  # The survey puts it 0.6 m from where every sighting does.

Values = Mapping[str, object]


class Absent(Exception):
    """A recording is not in the data folder."""


class Figure(NamedTuple):
    """One measurement in words, with its target if it has one."""

    text: str
    target: str = ""
    met: bool = True


def at_most(name: str, value: float, limit: float | None, unit: str = "m") -> Figure:
    """Return a figure that must not exceed a limit. NaN misses it."""
    digits = 1 if unit == "s" else 2 if value >= 1 else 3 if value >= 0.1 else 4
    text = f"{name} {value:.{digits}f} {unit}"
    return Figure(text) if limit is None else Figure(text, f"{limit:g} {unit}", value <= limit)


def exactly(name: str, count: int, wanted: int | None) -> Figure:
    """Return a count."""
    text = f"{count} {name}"
    return Figure(text) if wanted is None else Figure(text, str(wanted), count == wanted)


class Score(NamedTuple):
    """A replay's errors in metres, NaN without truth, and its CPU time."""

    run: Run
    trajectory: float
    map: float
    seconds: float


@dataclass(frozen=True)
class Bench:
    """Runs recordings as ``ekf-slam replay`` does, and worlds as ``ekf-slam montecarlo`` does."""

    data: Path
    seeds: int

    def path(self, name: str) -> Path:
        """Return where a recording is."""
        if not (self.data / name).exists():
            raise Absent(name)
        return self.data / name

    def open(self, name: str, robot: int | None = None) -> Recording:
        """Open a recording."""
        return open_recording(self.path(name), robot)

    def simulate(self, name: str, values: Values) -> Summary:
        """Run a shipped world with every seed."""
        path = locate("world", name)
        case = Case.of(World.of(read_yaml(path), path), values)
        with workers(cores()) as mapper:
            return compare({name: case}, range(self.seeds), mapper)[name]


def score(recording: Recording, values: Values) -> Score:
    """Replay a recording with its preset. Localization gets the survey, and no alignment."""
    parameters = _parameters(recording, values)
    mapping = parameters.mode != "localization"
    start = process_time()
    result = replay(recording, parameters, None if mapping else _survey(recording), watch=False)
    seconds = process_time() - start
    path = errors.trajectory_error(result.poses, recording.truth, align=mapping)
    guess = path.truth_from_map if path else None
    mapped = errors.map_error(result.landmarks, recording.truth, parameters.use_ids, guess)
    return Score(
        result, path.rmse if path else math.nan, mapped.rmse if mapped else math.nan, seconds
    )


def ring(values: Values, judged: bool, bench: Bench) -> list[Figure]:
    """Is the covariance honest after five laps?"""
    summary = bench.simulate("ring", values)
    nees, margin = summary.last_lap_nees
    figure = Figure(f"last lap's NEES {nees:.2f} ± {margin:.2f}")
    if judged:
        figure = Figure(figure.text, "0.8 to 1.2", 0.8 <= nees <= 1.2)
    return [figure, *_mean_errors(summary)]


def loop(values: Values, judged: bool, bench: Bench) -> list[Figure]:
    """Does a long loop close without ids?"""
    summary = bench.simulate("loop", values)
    failed = len({*summary.diverged, *summary.doubled})
    wrong = summary.missing.value + summary.spurious.value
    figures = [
        Figure(f"{failed} of {bench.seeds} runs diverge or double", "0", not failed),
        Figure(f"{wrong:.2f} landmarks missing or spurious a run", "0.5", wrong <= 0.5),
    ]
    return [*(figures if judged else (Figure(f.text) for f in figures)), *_mean_errors(summary)]


def surveyed(
    name: str,
    values: Values,
    bench: Bench,
    count: int | None = None,
    trajectory: float | None = None,
    map: float | None = None,
    seconds: float | None = None,
) -> list[Figure]:
    """Run a recording whose path and landmarks are both known."""
    result = score(bench.open(name), values)
    return [
        exactly("landmarks", len(result.run.landmarks), count),
        at_most("trajectory", result.trajectory, trajectory),
        at_most("map", result.map, map),
        at_most("CPU", result.seconds, seconds, "s"),
    ]


def mrclam(values: Values, judged: bool, bench: Bench) -> list[Figure]:
    """Average the five robots of data set 6."""
    robots = [score(bench.open("mrclam/MRCLAM_Dataset6", robot), values) for robot in range(1, 6)]
    paths, maps = np.array([(robot.trajectory, robot.map) for robot in robots]).T
    return [
        at_most("trajectory", paths.mean(), 0.17 if judged else None),
        at_most("map", maps.mean(), 0.05 if judged else None),
        at_most("the worst robot's trajectory", paths.max(), None),
    ]


def victoria_park(values: Values, judged: bool, bench: Bench) -> list[Figure]:
    """The GPS only judges the result."""
    recording = bench.open("victoria_park/VictoriaParkSinSincronizar.mat")
    bench.path("victoria_park/aa3_gpsx.mat")
    result = score(recording, values)
    factor = recording.duration / result.seconds
    return [
        exactly("landmarks", len(result.run.landmarks), None),
        at_most("trajectory", result.trajectory, 1.5 if judged else None),
        Figure(f"{factor:.0f}× real time", "50×" * judged, factor >= 50 or not judged),
    ]


def tags(bench: Bench) -> list[Figure]:
    """The bag has no TF, and its detections are in the base's frame."""
    recording = bench.open("turtlebot_tags/rosbag2_2024_11_20-10_02_21")
    survey = read_map(bench.path("turtlebot_tags/survey_2024_11_20.yaml"))
    sound = {tag.id: (tag.x, tag.y) for tag in survey if tag.id != MISPLACED_TAG}
    result = score(replace(recording, truth=Truth(landmarks=sound)), {"sensor.mount": [0, 0, 0]})
    return [exactly("tags", len(result.run.landmarks), 6), at_most("map", result.map, 0.06)]


def localization(values: Values, bench: Bench) -> list[Figure]:
    """Follow the whole run in the surveyed map, from an unknown start."""
    recording = bench.open(WOODS)
    result = score(recording, {**LOCALIZATION, **values})
    share = len(result.run.poses) / (recording.duration * result.run.parameters.predict_rate)
    coverage = Figure(f"a pose {min(share, 1):.1%} of the time".replace("%", " %"))
    return [at_most("trajectory", result.trajectory, 0.03), coverage]


def lock_on(bench: Bench) -> list[Figure]:
    """Start without a pose or ids at many points of the run."""
    recording = bench.open(WOODS)
    parameters = _parameters(recording, LOCALIZATION | NO_IDS)
    events, waits, wrong = list(recording.events(parameters, Tally())), [], 0
    t, x, y, _ = recording.truth.poses.T
    for start in np.arange(0, recording.duration - 60, 30):
        excerpt = [event for event in events if start <= event.t < start + 60]
        pose = next(run(Engine(parameters, _survey(recording)), excerpt), None)
        waits.append(max(pose.t - next(_times_with_three(excerpt)), 0) if pose else math.inf)
        if pose is not None:
            wrong += abs(complex(pose.x, pose.y) - np.interp(pose.t, t, x + 1j * y)) > WRONG_PLACE
    return [
        at_most("median wait", float(np.median(waits)), None, "s"),
        at_most("longest", max(waits), 5, "s"),
        exactly(f"of {len(waits)} starts in a wrong place", wrong, 0),
    ]


def _times_with_three(events: list[Event]) -> Iterator[float]:
    """Yield the stamps from which three different landmarks have been seen."""
    seen = set()
    for event in events:
        if isinstance(event, Scan):
            seen.update(event.ids)
        if len(seen) >= 3:
            yield event.t


def _mean_errors(summary: Summary) -> list[Figure]:
    path, mapped = summary.trajectory_error.value, summary.map_error.value
    return [at_most("trajectory", path, None), at_most("map", mapped, None)]


def _parameters(recording: Recording, values: Values) -> Parameters:
    preset = read_parameters(locate("preset", recording.preset)) if recording.preset else {}
    return Parameters.of(preset, recording.settings, values)


def _survey(recording: Recording) -> list[Landmark]:
    points = recording.truth.landmarks.items()
    return [Landmark(name, x, y, np.zeros((2, 2))) for name, (x, y) in points]


_woods = partial(surveyed, WOODS)
_car_park = partial(surveyed, "sydney_car_park")
_FAST_WOODS = {"count": 17, "trajectory": 0.04, "map": 0.03, "seconds": 30}

# fmt: off
TUNED: dict[str, dict[str, tuple[str, Callable[[Bench], list[Figure]]]]] = {
    "EKF-SLAM": {
        "ring": ("Simulation: 5 laps, bearing σ 0.1 rad", partial(ring, {}, True)),
        "ring-textbook": (
            "The same, `linearization: textbook`",
            partial(ring, {"linearization": "textbook"}, False)),
        "loop": ("Simulation: 200 m loop, no ids, misses and clutter", partial(loop, {}, True)),
        "woods": (
            "Lost in the Woods",
            partial(_woods, {}, count=17, trajectory=0.04, map=0.02, seconds=15)),
        "woods-no-ids": (
            "Lost in the Woods, no ids",
            partial(_woods, NO_IDS, count=17, trajectory=0.028, map=0.017)),
        "mrclam": ("MRCLAM 6, mean of five robots", partial(mrclam, {}, True)),
        "victoria-park": ("Victoria Park, no ids, no GPS", partial(victoria_park, {}, True)),
        "car-park": (
            "Sydney car park, from raw scans", partial(_car_park, {}, trajectory=0.16, map=0.06)),
        "tags": ("TurtleBot3 bag with tags, default noise", tags),
    },
    "Localization in the survey of Lost in the Woods": {
        "localization": ("With ids", partial(localization, {})),
        "localization-no-ids": ("No ids", partial(localization, NO_IDS)),
        "lock-on": ("No ids: from the third landmark seen to the first pose", lock_on),
    },
    "FastSLAM 2.0, 100 particles": {
        "fast-ring": ("Simulation: 5 laps", partial(ring, FASTSLAM, False)),
        "fast-loop": ("Simulation: 200 m loop, no ids", partial(loop, FASTSLAM, False)),
        "fast-woods": ("Lost in the Woods", partial(_woods, FASTSLAM, **_FAST_WOODS)),
        "fast-woods-no-ids": (
            "Lost in the Woods, no ids", partial(_woods, FASTSLAM | NO_IDS, **_FAST_WOODS)),
        "fast-woods-1.0": (
            "Lost in the Woods, the 1.0 proposal",
            partial(_woods, FASTSLAM | {"fastslam.proposal": 1})),
        "fast-mrclam": ("MRCLAM 6, mean of five robots", partial(mrclam, FASTSLAM, False)),
        "fast-victoria-park": ("Victoria Park", partial(victoria_park, FASTSLAM, False)),
        "fast-car-park": (
            "Sydney car park", partial(_car_park, FASTSLAM, trajectory=0.16, map=0.1)),
    },
}
# fmt: on
