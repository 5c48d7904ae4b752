"""What the subcommands share: input, parameters, the check of the output, and progress."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import PoseEstimate
from ekf_slam_ros.core.events import Event
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.files.inputs import open_recording
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.shipped import locate, shipped
from ekf_slam_ros.files.text import expanded

Stamped = TypeVar("Stamped", bound=Event | PoseEstimate)
Layer = Mapping[str, object]


def user_path(text: str) -> Path:
    """Return a path as typed on the command line; for ``type=`` of an argument."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return expanded(text)


def add_input_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    """Add INPUT, ``--robot`` and ``--msg-path``."""
    parser.add_argument(
        "input",
        metavar="INPUT",
        nargs="+" if several else None,
        type=user_path,
        help="a bag, a CSV log's folder or a public data set, told apart by its content",
    )
    parser.add_argument("--robot", metavar="N", type=int, help="which robot of an MRCLAM data set")
    parser.add_argument(
        "--msg-path",
        metavar="DIR",
        type=user_path,
        action="append",
        default=[],
        help="a message package's folder, for a bag without definitions; repeatable",
    )


def add_parameter_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--preset``, ``--params`` and ``-p``."""
    group = parser.add_argument_group("parameters (each overrides those above it)")
    group.add_argument("--preset", metavar="NAME", help=f"one of {', '.join(shipped('preset'))}")
    group.add_argument(
        "--params", metavar="FILE", type=user_path, help="a ROS parameter file, as for the node"
    )
    group.add_argument(
        "-p",
        metavar="NAME:=VALUE",
        dest="assignments",
        action="append",
        default=[],
        help="one parameter, such as sensor.range_std:=0.05; repeatable",
    )


def open_input(arguments: argparse.Namespace) -> Recording:
    """Open what `add_input_arguments` named."""
    return open_recording(arguments.input, arguments.robot, arguments.msg_path)


def parameters_for(arguments: argparse.Namespace, recording: Recording) -> Parameters:
    """Return the parameters that the command line gives to a recording."""
    return laid_over(recording, user_layers(arguments))


def laid_over(recording: Recording, layers: Iterable[Layer]) -> Parameters:
    """Lay the user's parameters over those that the recording brings."""
    brought = [_read_preset(recording.preset)] if recording.preset else []
    return Parameters.of(*brought, recording.settings, *layers)


def user_layers(arguments: argparse.Namespace) -> list[Layer]:
    """Return what `add_parameter_arguments` named, the weakest first."""
    layers = [_read_preset(arguments.preset)] if arguments.preset is not None else []
    if arguments.params is not None:
        layers.append(read_parameters(arguments.params))
    assigned = parse_assignments(arguments.assignments)
    assigned.pop("use_sim_time", None)  # A ROS habit; a replay always uses the input's clock.
    return [*layers, assigned]


def parse_assignments(assignments: Iterable[str]) -> dict[str, object]:
    """Return ``name:=value`` words by name. The parameter table gives the text its type."""
    values: dict[str, object] = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals or not name.strip(": "):
            raise SlamError(f"'{assignment}' sets nothing: write name:=value.")
        values[name.strip(": ")] = _unquoted(value)
    return values


def check_folder(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not be made or written. Makes nothing."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise SlamError(f"Cannot write into {folder}: {existing} is not a folder. Change --out.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise SlamError(f"Cannot write into {folder}: {existing} is read-only. Change --out.")


def with_progress(items: Iterable[Stamped], duration: float, label: str) -> Iterator[Stamped]:
    """Pass stamped items through, showing on a terminal how far into the recording they are."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield from items
        return
    from tqdm import tqdm

    total = max(round(duration), 1)
    layout = "{l_bar}{bar}| {n}/{total} s [{elapsed}<{remaining}]"
    with tqdm(total=total, desc=label, bar_format=layout, leave=False) as bar:
        shown = -float("inf")
        for item in items:
            step = item.t - shown
            if abs(step) >= 1:
                shown = item.t
                if 0 < step <= total:  # A rewound clock or a wild stamp is no progress.
                    bar.update(min(round(step), total - bar.n))
            yield item


def _read_preset(name: str) -> Layer:
    return read_parameters(locate("preset", name))


def _unquoted(text: str) -> str | list[str]:
    """Take off the quotes that ROS users put round text, also in a list."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        return [part.strip().strip("'\"") for part in text[1:-1].split(",") if part.strip()]
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
