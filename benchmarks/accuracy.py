"""Measure the accuracy on public recordings and simulated worlds. See docs/accuracy.md.

The exit status is 1 if a target is missed. A recording that is absent is reported and left out.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from ekf_slam_ros import _hold_blas_threads

_hold_blas_threads()  # Before NumPy loads.

from accuracy_rows import TUNED, Absent, Bench, Figure  # noqa: E402
from tables import add_data_argument, line, table, verdict  # noqa: E402
from untuned_rows import UNTUNED  # noqa: E402

TABLES = {"Untuned": UNTUNED, **TUNED}


def main() -> int:
    """Print the chosen rows as Markdown, each as soon as it is measured."""
    names = [name for rows in TABLES.values() for name in rows]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"default: all of {', '.join(names)}"
    )
    parser.add_argument("--seeds", type=int, default=50, help="of each simulation; default: 50")
    add_data_argument(parser)
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.rows) - set(names)):
        parser.error(f"there is no row {unknown[0]}: choose from {', '.join(names)}")
    if arguments.seeds < 1:
        parser.error("give at least one seed")

    bench, missed = Bench(Path(arguments.data), arguments.seeds), False
    for heading, rows in TABLES.items():
        if chosen := [name for name in rows if name in (arguments.rows or names)]:
            print(table(["Row", heading, "Measured", "Target"]))
        for name in chosen:
            title, measure = rows[name]
            try:
                figures = measure(bench)
            except Absent as path:
                figures = [Figure(f"not run: {path} is absent")]
            print(line([f"`{name}`", title, *_cells(figures)]), flush=True)
            missed |= not all(figure.met for figure in figures)
        print(end="\n" * bool(chosen))
    return int(missed)


def _cells(figures: list[Figure]) -> list[str]:
    measured = "; ".join(figure.text for figure in figures)
    targets = "; ".join(figure.target for figure in figures if figure.target)
    outcome = verdict(all(figure.met for figure in figures))
    return [measured, targets and f"{targets}: {outcome}"]


if __name__ == "__main__":
    sys.exit(main())
