"""The entry point. A subcommand is a module with ``add_arguments`` and ``run``."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from ekf_slam_ros import _hold_blas_threads
from ekf_slam_ros.core.errors import SlamError

COMMANDS = {
    "replay": "map a bag, CSV log or public data set, and report how it went",
    "refine": "the best map and path that recordings allow, and the robot's calibration",
    "simulate": "write a simulated run as a CSV log, with its truth",
    "tune": "estimate the calibration and the noise from a recording, without truth",
    "montecarlo": "compare configurations over many simulated runs",
    "convert": "turn a recording into a ROS 2 bag",
}
EXAMPLES = """\
a first run, with no robot and no ROS:
  ekf-slam simulate --out log
  ekf-slam replay log --out result      then open result/report.html

'ekf-slam COMMAND --help' describes a command."""

REFUSED, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SlamError(f"{message}. See '{self.prog} --help'.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return the exit status. Only a bug shows a traceback."""
    _hold_blas_threads()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Any id or path, on any terminal.
    try:
        _dispatch(list(sys.argv[1:] if argv is None else argv))
        print(end="", flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has left. Spare Python's last flush the same error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (SlamError, OSError) as error:
        print(f"ekf-slam: error: {error}", file=sys.stderr)
        return REFUSED
    except KeyboardInterrupt:
        print("\nekf-slam: interrupted", file=sys.stderr)
        return INTERRUPTED
    return 0


def _dispatch(words: list[str]) -> None:
    parser = _Parser(
        prog="ekf-slam",
        description="2D landmark SLAM from odometry and range-bearing detections.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if words[:1] == [name]:  # Importing only the chosen one keeps start-up short.
            module = importlib.import_module(f"ekf_slam_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run_command=module.run, command_parser=command)
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        getattr(arguments, "command_parser", parser).error(f"unrecognized {' '.join(unknown)}")
    if arguments.version:
        print(f"ekf-slam {_version()}")
    elif "run_command" in arguments:
        arguments.run_command(arguments)
    else:
        parser.print_help()


def _version() -> str:
    from importlib import metadata

    try:
        return metadata.version("ekf_slam_ros")
    except metadata.PackageNotFoundError:
        return "(not installed)"
