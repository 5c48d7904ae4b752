"""``ekf-slam refine``: the best map and paths that recordings allow, and the calibration."""

from __future__ import annotations

import argparse
import contextlib
import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ekf_slam_ros.analysis.refining import figures
from ekf_slam_ros.analysis.refining.pipeline import Hindsight, Job, Progress, refine
from ekf_slam_ros.analysis.scoring import summary
from ekf_slam_ros.cli import common, replay
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import datum_of
from ekf_slam_ros.core.events import Event
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.files.geojson import GEOJSON
from ekf_slam_ros.files.inputs import open_recording
from ekf_slam_ros.files.maps import read_start
from ekf_slam_ros.files.result_folder import write_results

EXAMPLES = """\
examples:
  ekf-slam refine my_bag --out site --preset tags
  ekf-slam refine monday tuesday --out site      one map, and a subfolder for each path"""


class Bars(Progress):
    """Shows on a terminal how far the filter is, and then the smoother's rounds."""

    def __init__(self) -> None:
        from tqdm import tqdm

        layout = "Smoothing: round {n} [{elapsed}]"
        hidden = not (sys.stderr and sys.stderr.isatty())
        self.rounds = tqdm(bar_format=layout, leave=False, disable=hidden)

    def events(self, recording: Recording, events: Iterable[Event]) -> Iterable[Event]:
        return common.with_progress(events, recording.duration, "Filtering")

    def round(self) -> None:
        self.rounds.update()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    replay.add_arguments(parser, several=True)
    parser.epilog = EXAMPLES


def run(arguments: argparse.Namespace) -> None:
    """Refine the inputs and write the results."""
    paths, report = arguments.input, not arguments.no_report
    recordings = [open_recording(path, arguments.robot, arguments.msg_path) for path in paths]
    jobs = [(recording, common.parameters_for(arguments, recording)) for recording in recordings]
    bars, others = Bars(), [arguments.params, arguments.preset]
    with bars.rounds:
        results = refine_into(arguments.out, jobs, paths, others, report, bars)
    for result, folder in zip(results, _subfolders(arguments.out, paths), strict=True):
        if isinstance(result, Hindsight):
            replay.print_figures(result.run, _rows(result, folder if len(paths) > 1 else None))
    placed = any(isinstance(r, Hindsight) and datum_of(r.run.landmarks) for r in results)
    replay.print_folder(arguments.out, replay.file_names(report, False, False) + [GEOJSON] * placed)


def refine_into(
    out: Path | None,
    jobs: Sequence[Job],
    paths: Sequence[Path],
    other_inputs: Sequence[object],
    report: bool = True,
    progress: Progress | None = None,
) -> list[Hindsight | str]:
    """Refuse what would go wrong, refine the recordings from some paths, and write any files."""
    for first, second in itertools.combinations(paths, 2):
        if first.resolve() == second.resolve():
            raise SlamError(f"{second} is given twice, and would count double: give it once.")
    map_file, names = jobs[0][1].map_file, replay.file_names(report, False, False)
    for folder in [out, *_subfolders(out, paths)] if out else []:
        replay.check_output(folder, names, [*paths, *other_inputs, map_file])
    results = refine(jobs, read_start(map_file), progress)
    if out:
        _write(results, out, _subfolders(out, paths), report)
    return results


def _subfolders(out: Path, paths: Sequence[Path]) -> list[Path]:
    """Return where each recording's path goes: for one alone, the folder itself."""
    if len(paths) == 1:
        return [out]
    names: list[str] = []
    for path in map(Path.resolve, paths):
        own = path.parent if path.suffix.lower() in (".csv", ".yaml") else path
        stem = (own.stem if own.is_file() else own.name).replace(".", "_") or "recording"
        tries = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        names.append(next(name for name in tries if name.lower() not in map(str.lower, names)))
    return [out / name for name in names]


def _write(
    results: Sequence[Hindsight | str], out: Path, folders: Sequence[Path], report: bool
) -> None:
    """Write every folder's files, and only then put any in place. ``out`` gets the first's."""
    joined = {f: r for f, r in zip(folders, results, strict=True) if isinstance(r, Hindsight)}
    names = replay.file_names(report, False, False)
    names += [GEOJSON] if datum_of(next(iter(joined.values())).run.landmarks) else []
    with contextlib.ExitStack() as drafts:
        for folder, result in {out: next(iter(joined.values())), **joined}.items():
            scores = summary.score(result.run)
            content = summary.summarise(result.run, scores) | figures.summarise(result)
            if folder not in joined:
                content["recordings"] = figures.recordings(results, [f.name for f in folders])
            draft = drafts.enter_context(write_results(folder, names, content))
            replay.write_run(result.run, scores, draft, report, result)


def _rows(result: Hindsight, folder: Path | None) -> Iterator[tuple[str, str]]:
    yield from summary.describe(replace(result.run, calibration={}), summary.score(result.run))
    yield from figures.describe(result)
    if folder:
        yield "Its files", str(folder)
