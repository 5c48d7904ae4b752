"""Rewrite the parameter tables of docs/reference.md from the code's own."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Mapping
from pathlib import Path

from ekf_slam_ros.core import settings
from ekf_slam_ros.core.parameters import TABLE
from ekf_slam_ros.nodes.options import SimulatorOptions, Sources, allowed

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"


def table(rows: Mapping[str, settings.Setting]) -> str:
    lines = ["| Name | Default | Unit | Allowed | Meaning |", "|---|---|---|---|---|"]
    for name, row in rows.items():
        default = row.default if isinstance(row.default, str) else json.dumps(row.default)
        cells = [f"`{name}`", f"`{default}`" if default else "", row.unit, allowed(row)]
        lines.append(f"| {' | '.join([*cells, row.description])} |")
    return "\n".join(lines)


def grouped(rows: Mapping[str, settings.Setting]) -> str:
    groups = itertools.groupby(rows.items(), lambda item: item[0].rpartition(".")[0])
    return "\n\n".join(
        f"### {f'`{group}`' if group else 'General'}\n\n{table(dict(items))}"
        for group, items in groups
    )


def current(page: str) -> str:
    """Return the page with what stands between each pair of marks made anew."""
    blocks = {
        "parameters": grouped(TABLE),
        "sources": table(settings.table(Sources)),
        "simulator": table(settings.table(SimulatorOptions)),
    }
    for name, text in blocks.items():
        pattern = rf"(?s)(<!-- generated: {name} -->\n).*?(<!-- end -->)"
        page, count = re.subn(pattern, lambda m: f"{m[1]}\n{text}\n\n{m[2]}", page)  # noqa: B023
        if count != 1:
            raise ValueError(f"{PAGE} must have the mark '<!-- generated: {name} -->' once.")
    return page


if __name__ == "__main__":
    PAGE.write_text(current(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
