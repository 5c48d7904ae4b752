"""``ekf-slam montecarlo``: compare configurations over many simulated runs."""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from ekf_slam_ros.analysis.scoring import budget
from ekf_slam_ros.analysis.scoring.montecarlo import Case, Mean, Summary, compare
from ekf_slam_ros.analysis.workers import cores, workers
from ekf_slam_ros.cli import common
from ekf_slam_ros.cli.simulate import add_world_arguments, open_world
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.result_folder import read_json
from ekf_slam_ros.files.results import write_file, write_summary
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.messages.poles import poles

BASE = "base"
MAX_SEEDS = 10_000
TABLE_FILE, PICTURE_FILE = "montecarlo.json", "montecarlo.png"
FIGURES = {
    "trajectory_error": "trajectory error (m)",
    "unaligned_error": "  not aligned",
    "map_error": "map error (m)",
    "final_error": "final position error (m)",
    "nees": "NEES per degree of freedom",
    "last_lap_nees": "  on the last lap",
    "missing": "landmarks missing",
    "spurious": "landmarks spurious",
}
EXAMPLES = """\
examples:
  ekf-slam montecarlo --world ring --seeds 50 --compare linearization:=textbook
  ekf-slam montecarlo --world loop --compare association.method:=ml --compare filter:=fastslam
  ekf-slam montecarlo --world beacons --budget --out budget"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.epilog = EXAMPLES
    add_world_arguments(parser)
    parser.add_argument("--seeds", metavar="N", type=int, default=20, help="runs (default: 20)")
    parser.add_argument("--first-seed", metavar="N", type=int, default=0, help="(default: 0)")
    parser.add_argument(
        "--compare",
        metavar="CHANGE",
        nargs="+",
        action="append",
        default=[],
        help="one more column: the base with these NAME:=VALUE, presets or files; repeatable",
    )
    parser.add_argument(
        "--budget",
        action="store_true",
        help="also give each noise source's part of the error, and the cost of assuming it wrongly",
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=common.user_path,
        help="write montecarlo.json and montecarlo.png here",
    )
    add_jobs_argument(parser)
    common.add_parameter_arguments(parser)


def add_jobs_argument(parser: argparse.ArgumentParser) -> None:
    """Add ``--jobs``."""

    def count(text: str) -> int:
        if int(text) < 1:
            raise argparse.ArgumentTypeError("give 1 or more")
        return min(int(text), cores())

    parser.add_argument(
        "--jobs", metavar="N", type=count, default=cores(), help="processes (default: every core)"
    )


def run(arguments: argparse.Namespace) -> None:
    """Run every configuration with every seed, and print them side by side."""
    from tqdm import tqdm

    if not 1 <= arguments.seeds <= MAX_SEEDS:
        raise SlamError(f"--seeds is {arguments.seeds}: give 1 to {MAX_SEEDS}.")
    if arguments.out:
        _check_output(arguments.out)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    world, layers = open_world(arguments), common.user_layers(arguments)
    columns = {BASE: Case.of(world, *layers)}
    for changes in arguments.compare:
        columns[" ".join(changes)] = Case.of(world, *layers, *map(_layer, changes))
    cases = {**columns, **(budget.budget_cases(columns[BASE]) if arguments.budget else {})}

    bar = tqdm(total=len(cases) * len(seeds), unit="run", leave=False, disable=None)
    with workers(arguments.jobs) as mapper, bar:
        results = compare(cases, seeds, mapper, poles, bar.update)

    shown = {name: results[name] for name in columns}
    print(f"{arguments.world}, seeds {seeds[0]} to {seeds[-1]}: means with 95 % intervals\n")
    print(_comparison(shown))
    if arguments.budget:
        print(_parts(columns[BASE], results))
        print(_sensitivity(columns[BASE], results))
    if arguments.out:
        _write(arguments.out, results, shown)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return rows of cells as a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _check_output(folder: Path) -> None:
    """Refuse, before the long work, an output that would fail or destroy a user's file."""
    common.check_folder(folder)
    earlier = read_json(folder / TABLE_FILE).get(BASE)
    if isinstance(earlier, dict) and "nees_band" in earlier:
        return
    for path in (folder / TABLE_FILE, folder / PICTURE_FILE):
        if path.exists():
            raise SlamError(f"{path} is not from this command, and would be lost. Change --out.")


def _layer(change: str) -> Mapping[str, object]:
    if "=" in change:
        return common.parse_assignments([change])
    return read_parameters(locate("preset", change))


def _comparison(results: Mapping[str, Summary]) -> str:
    columns = list(results.values())
    rows = [["", *results]]
    rows += [[label, *(_mean(getattr(c, key)) for c in columns)] for key, label in FIGURES.items()]
    rows.append(["runs that diverged", *(_seeds(column.diverged) for column in columns)])
    rows.append(["runs with a doubled map", *(_seeds(column.doubled) for column in columns)])
    rows.append(["the covariance is", *(column.verdict() for column in columns)])
    low, high = columns[0].nees_band()
    return f"{aligned(rows)}\n\nAn honest filter's NEES lies within {low:.2f} to {high:.2f} (95 %)."


def _parts(base: Case, results: Mapping[str, Summary]) -> str:
    parts = budget.parts(base, results)
    total = sum(part.final_error**2 for part in parts.values()) or math.nan
    rows = [["source", "trajectory", "map", "final", "share of the final variance"]]
    for name, part in parts.items():
        rows.append([name, *map(_number, part), f"{100 * part.final_error**2 / total:.0f} %"])
    rows.append(["all at once", *map(_number, budget.part_of(results[BASE])), ""])
    return f"\nError budget: RMS error (m) from each source alone\n\n{aligned(rows)}"


def _sensitivity(base: Case, results: Mapping[str, Summary]) -> str:
    factors = sorted((*budget.FACTORS, 1.0))
    rows = [["assumed noise", *(f"x {factor:g}" for factor in factors)]]
    for name, wrong in budget.sensitivity(base, results).items():
        runs = [wrong.get(factor, results[BASE]) for factor in factors]
        cells = (f"{_number(r.trajectory_error.value)} / {r.nees.value:.2f}" for r in runs)
        rows.append([name, *cells])
    return f"\nOne assumed noise wrong: trajectory error (m) / NEES\n\n{aligned(rows)}"


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.3f}"


def _mean(mean: Mean) -> str:
    return _number(mean.value) + ("" if math.isnan(mean.margin) else f" ± {mean.margin:.3f}")


def _seeds(seeds: list[int]) -> str:
    listed = ", ".join(map(str, seeds[:5])) + (", ..." if len(seeds) > 5 else "")
    return f"{len(seeds)} (seed {listed})" if seeds else "0"


def _write(folder: Path, results: Mapping[str, Summary], shown: Mapping[str, Summary]) -> None:
    from ekf_slam_ros.analysis.report.montecarlo_picture import draw

    figures = {
        name: {
            **{key: getattr(summary, key)._asdict() for key in FIGURES},
            "nees_band": summary.nees_band(),
            "diverged": summary.diverged,
            "doubled": summary.doubled,
            "seeds": {
                run.seed: {"trajectory_error": run.trajectory_error, "map_error": run.map_error}
                for run in summary.outcomes
            },
        }
        for name, summary in results.items()
    }
    write_summary(folder / TABLE_FILE, figures)
    write_file(folder / PICTURE_FILE, draw(shown))
    print(f"\nWrote {TABLE_FILE} and {PICTURE_FILE} in {folder}")
