"""What the benchmark commands share: where things are, and Markdown tables."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def add_data_argument(parser: argparse.ArgumentParser) -> None:
    """Add ``--data``."""
    parser.add_argument(
        "--data",
        metavar="DIR",
        type=Path,
        default=CHECKOUT.parent / "shared" / "data",
        help="the public recordings, laid out as in docs/accuracy.md (default: ../shared/data)",
    )


def line(cells: Sequence[object]) -> str:
    """Return one row."""
    return "| " + " | ".join(map(str, cells)) + " |"


def table(header: Sequence[str], rows: Sequence[Sequence[object]] = ()) -> str:
    """Return a whole table."""
    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def verdict(met: bool) -> str:
    """Return the word for a target's outcome."""
    return "met" if met else "**missed**"
