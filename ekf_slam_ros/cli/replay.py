"""``ekf-slam replay``: map a recording, and report how it went."""

from __future__ import annotations

import argparse
import functools
import shutil
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ekf_slam_ros.analysis.run import Run, replay
from ekf_slam_ros.analysis.scoring import summary
from ekf_slam_ros.cli import common
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import datum_of
from ekf_slam_ros.files import results
from ekf_slam_ros.files.geojson import GEOJSON, write_geojson
from ekf_slam_ros.files.maps import read_start, write_map
from ekf_slam_ros.files.parameter_files import write_parameters
from ekf_slam_ros.files.result_folder import check_replaceable, left_from_earlier, write_results
from ekf_slam_ros.files.states import write_state

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.refining.pipeline import Hindsight

EXAMPLES = """\
examples:
  ekf-slam replay my_bag --out result --preset tags
  ekf-slam replay my_bag --out result -p 'sensor.mount:=[0.1, 0, 0]' -p use_ids:=false
  ekf-slam replay next_bag --out again -p mode:=localization -p map_file:=result/map.yaml"""

_RECORDING_MARKS = {"odometry.csv", "metadata.yaml"}
_NAME_WIDTH = 22


def add_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    """Describe the command line, with one input or with several."""
    parser.epilog = EXAMPLES
    common.add_input_arguments(parser, several)
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=common.user_path,
        required=True,
        help="the folder for the path, the map and the report; it is made if need be",
    )
    parser.add_argument(
        "--no-report", action="store_true", help="leave out report.html and map.png, to save time"
    )
    common.add_parameter_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Replay the input and write the results."""
    recording = common.open_input(arguments)
    parameters = common.parameters_for(arguments, recording)
    inputs = [arguments.input, arguments.params, arguments.preset, parameters.map_file]
    names = file_names(not arguments.no_report, parameters.filter == "fastslam")
    check_output(arguments.out, names, inputs)
    start = read_start(parameters.map_file)
    progress = functools.partial(common.with_progress, duration=recording.duration, label="Replay")
    finished = replay(recording, parameters, start, not arguments.no_report, progress)
    if not len(finished.poses) and parameters.mode != "localization":
        reasons = " ".join(finished.tally.messages[reason] for reason in finished.tally.dropped)
        raise SlamError(f"{arguments.input} has no usable odometry. {reasons}".strip())
    conclude(finished, arguments.out, report=not arguments.no_report)


def conclude(finished: Run, folder: Path, report: bool = True) -> None:
    """Write a run's files into a folder, and print its figures."""
    scores = summary.score(finished)
    names = file_names(report, finished.best_path is not None, finished.state is not None)
    names += [GEOJSON] if datum_of(finished.landmarks) else []
    with write_results(folder, names, summary.summarise(finished, scores)) as draft:
        write_run(finished, scores, draft, report)
    print_figures(finished, summary.describe(finished, scores))
    print_folder(folder, names)


def write_run(
    finished: Run,
    scores: summary.Scores,
    folder: Path,
    report: bool,
    hindsight: Hindsight | None = None,
) -> None:
    """Write all of a run's files but the summary."""
    _write_estimate(finished, folder)
    if report:
        _write_report(finished, scores, folder, hindsight)


def print_figures(finished: Run, rows: Iterable[tuple[str, str]]) -> None:
    """Print rows of a name and a text. Those of the run's health lead, and its name follows."""
    size = f"{summary.duration(finished):,.0f} s, {summary.distance(finished):,.0f} m driven"
    listed = list(rows)
    listed.insert(max(len(finished.health.findings), 1), ("Input", f"{finished.name}: {size}"))
    for name, text in listed:
        _print_row(name, text)


def print_folder(folder: Path, names: Sequence[str]) -> None:
    """Say where the results are."""
    if stale := left_from_earlier(folder, names):
        _print_row("From an earlier run", ", ".join(stale))
    opening = f": open {folder / results.REPORT}" if results.REPORT in names else ""
    print(f"Results are in {folder}{opening}")


def file_names(report: bool, best_path: bool, state: bool = True) -> list[str]:
    """Return the files that a run writes beside its summary."""
    names = [results.MAP, results.TRAJECTORY, results.POSES, results.PARAMETERS]
    names += [results.STATE] if state else []
    names += [results.BEST_PATH] if best_path else []
    return names + ([results.REPORT, results.PICTURE] if report else [])


def _write_estimate(finished: Run, folder: Path) -> None:
    parameters = finished.parameters
    write_map(folder / results.MAP, finished.landmarks, parameters.map_frame)
    if datum_of(finished.landmarks):
        write_geojson(folder / GEOJSON, finished.landmarks)
    results.write_trajectory(folder / results.TRAJECTORY, finished.poses)
    results.write_poses(folder / results.POSES, finished.poses)
    if finished.best_path is not None:
        results.write_trajectory(folder / results.BEST_PATH, finished.best_path)
    if finished.state is not None:
        write_state(folder / results.STATE, finished.state)
    values = parameters.values()
    if parameters.map_file:  # So that the file also works from another folder.
        values["map_file"] = str(common.user_path(parameters.map_file).absolute())
    write_parameters(folder / results.PARAMETERS, values, "The parameters in effect for this run.")


def _write_report(
    finished: Run, scores: summary.Scores, folder: Path, hindsight: Hindsight | None
) -> None:
    # Imported here, since matplotlib alone takes longer to load than a short replay.
    from ekf_slam_ros.analysis.report.page import render
    from ekf_slam_ros.analysis.report.picture import draw_map

    filtered = hindsight.filtered if hindsight else None
    results.write_file(folder / results.REPORT, render(finished, scores, hindsight))
    results.write_file(folder / results.PICTURE, draw_map(finished, scores, filtered))


def check_output(folder: Path, names: Sequence[str], given: Iterable[object]) -> None:
    """Refuse, before the long work, an output that would fail or destroy a user's file."""
    common.check_folder(folder)
    if not folder.is_dir():
        return
    # A recording's folder may hold its own params.yaml, which the next replay of it would read.
    if _RECORDING_MARKS & {path.name.lower() for path in folder.iterdir()}:
        raise SlamError(
            f"{folder} holds a recording, and results would mix with it: give --out a folder of "
            f"its own, such as {folder / 'result'}."
        )
    inputs = [path for name in given if name and (path := common.user_path(str(name))).exists()]
    for target in (folder / name for name in names):
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise SlamError(f"{target} is an input of this run, and would be lost. Change --out.")
    check_replaceable(folder, names)


def _print_row(name: str, text: str) -> None:
    width = max(shutil.get_terminal_size((1000, 0)).columns, 60) - _NAME_WIDTH - 1
    lines = textwrap.wrap(_printable(text), width, break_long_words=False, break_on_hyphens=False)
    for index, line in enumerate(lines):
        print(f"{'' if index else name:<{_NAME_WIDTH}}{line}")


def _printable(text: str) -> str:
    """Spell out control characters, so that an id or a frame cannot steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
