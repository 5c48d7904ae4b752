"""``ekf-slam tune``: estimate the calibration and the noise from a recording, without truth."""

from __future__ import annotations

import argparse
import itertools
import shlex
import shutil
import textwrap
from pathlib import Path

from ekf_slam_ros.analysis.refining.calibration import Measured
from ekf_slam_ros.analysis.refining.figures import unwritten
from ekf_slam_ros.analysis.run import replay
from ekf_slam_ros.analysis.scoring.errors import trajectory_error
from ekf_slam_ros.analysis.tuning.fit import Tuning, tune
from ekf_slam_ros.analysis.workers import workers
from ekf_slam_ros.cli import common
from ekf_slam_ros.cli.montecarlo import add_jobs_argument, aligned
from ekf_slam_ros.cli.refine import Bars
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.health.findings import GOOD
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.files.atomic import drafts_for, write_atomically
from ekf_slam_ros.files.checksums import is_sealed, sealed
from ekf_slam_ros.files.maps import read_start
from ekf_slam_ros.files.parameter_files import read_parameters, write_parameters

HEADING = "Written by ekf-slam tune"
OVERCONFIDENT = 2.0
POORLY_MATCHED = 0.5
RAISED = 1.1  # times the measured noise, which is more than rounding


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    common.add_input_arguments(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=common.user_path,
        required=True,
        help="the ROS parameter file to write, for the node and for --params",
    )
    add_jobs_argument(parser)
    common.add_parameter_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Tune, write the file, and show before and after."""
    out = arguments.out
    _check_out(out)
    recording = common.open_input(arguments)
    before = common.parameters_for(arguments, recording)

    bars = Bars()
    with workers(min(arguments.jobs, 2)) as mapper, bars.rounds:  # One replay before, one after.
        tuning = tune(recording.events, before, mapper, bars)
    tuned, notes = tuning.values, _notes(tuning)
    kept = _keep_older_file(out)
    comment = "\n".join([f"{HEADING}.", *notes])
    with write_atomically(out) as file, drafts_for(out) as drafts:
        write_parameters(drafts / out.name, {**_stated(arguments, before), **tuned}, comment)
        file.write(sealed((drafts / out.name).read_bytes()))

    print(f"Tuned on {tuning.detections} detections in {tuning.seconds:.0f} s of driving.\n")
    print(_values(tuning, before), _calibration(tuning), sep="\n\n", end="\n\n", flush=True)
    print(_figures(tuning, recording, before, before.changed(tuned)), end="\n\n")
    print(*notes, *kept, f"Wrote {out}.", sep="\n")
    print(f"Use it with --params {shlex.quote(str(out))}, or params_file:= in a launch.")


def _check_out(out: Path) -> None:
    """Refuse, before the long work, a place where no parameter file belongs."""
    common.check_folder(out.parent)
    if out.is_dir():
        raise SlamError(f"{out} is a folder: give --out a file name, such as tuned.yaml.")
    if out.exists():
        try:
            read_parameters(out)
        except SlamError:
            raise SlamError(f"{out} exists and is no parameter file: change --out.") from None


def _stated(arguments: argparse.Namespace, parameters: Parameters) -> dict[str, object]:
    """Return what else the fit rests on, so that the file serves alone. A run's start is not."""
    given = {name.lower() for layer in common.user_layers(arguments) for name in layer}
    defaults = Parameters().values()
    return {
        name: value
        for name, value in parameters.values().items()
        if name in given or (value != defaults[name] and not name.startswith("initial_pose."))
    }


def _keep_older_file(out: Path) -> list[str]:
    """Copy aside a file that a person wrote or edited, and say so."""
    if not out.is_file() or not (content := out.read_bytes()) or is_sealed(content):
        return []
    copies = (out.with_name(f"{out.name}.{number}.bak") for number in itertools.count(1))
    copy = next(path for path in copies if not path.exists())
    shutil.copy2(out, copy)
    return [f"The earlier {out.name} is kept as {copy.name}."]


def _values(tuning: Tuning, before: Parameters) -> str:
    rows, stated = [["", "before", "after", "measured, with its 95 % interval"]], before.values()
    for name, value in tuning.values.items():
        one = tuning.measured.get(name)
        rows.append([name, _shown(stated[name]), _shown(value), _measured(one) if one else ""])
    return aligned(rows)


def _calibration(tuning: Tuning) -> str:
    rows = [["", "stated", "measured, with its 95 % interval"]]
    for name, one in tuning.measured.items():
        if name not in tuning.values:
            rows.append([name, _shown(one.stated), _measured(one)])
    return aligned(rows)


def _shown(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.3g}" if isinstance(value, float) else str(value).lower()


def _measured(one: Measured) -> str:
    return f"{one.value:.4f} ± {2 * one.std:.4f}" if one.determined else "not determined"


def _figures(tuning: Tuning, recording: Recording, *both: Parameters) -> str:
    healths = tuning.before, tuning.after
    rows = [
        ["", "before", "after"],
        ["detections matched", *(f"{100 * h.matched / tuning.detections:.0f} %" for h in healths)],
        ["NIS per degree of freedom", *(f"{health.nis:.2f}" for health in healths)],
        ["  in the long run", *(f"{h.long_run.max():.2f}" for h in healths)],
    ]
    if len(recording.truth.poses):
        rows.append(["trajectory error; the fit does not see the truth"])
        for parameters in both:
            run = replay(recording, parameters, read_start(parameters.map_file), watch=False)
            error = trajectory_error(run.poses, recording.truth)
            rows[-1].append(f"{error.rmse:.3f} m" if error else "-")
    return aligned(rows)


def _notes(tuning: Tuning) -> list[str]:
    """Return lines that say what the figures mean, for the terminal and the file."""
    notes = [unwritten(tuning.measured, tuning.values)]
    if names := [name for name, one in tuning.measured.items() if not one.determined]:
        notes.append(
            f"This recording cannot determine {', '.join(names)}. Each stays as it was. A longer "
            "drive with straights, turns and changes of speed would tell more."
        )
    values: dict = tuning.values
    noise = (item for item in tuning.measured.items() if item[0] in values and item[1].determined)
    if any(values[name] > RAISED * one.value for name, one in noise):
        notes.append(
            "The sensor's errors persist from scan to scan, so the noise is set above the "
            "measured size. The NIS is then below 1, as it should be."
        )
    after = tuning.after
    unexplained = (after.overconfident & (after.long_run > OVERCONFIDENT)).any()
    if unexplained or after.matched < POORLY_MATCHED * tuning.detections:
        notes.append(
            "Warning: these values do not explain the recording. Check sensor.range_scale and the "
            "motion model, and look at the report of a replay."
        )
    notes += [f"Warning: {one.message}" for one in tuning.health.findings if one.state != GOOD]
    return [line for note in notes for line in textwrap.wrap(note, 96)]
