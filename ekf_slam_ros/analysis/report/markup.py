"""Small pieces of HTML. Whatever came from a user passes through `text` or `script_data`."""

from __future__ import annotations

import base64
import html
import json
from collections.abc import Iterable, Sequence

import numpy as np

from ekf_slam_ros.analysis.report.layout import shortened


def text(value: object, most: int = 600) -> str:
    """Return any value as text that a browser shows and never obeys."""
    return html.escape(shortened(str(value), most))


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], most: int = 600) -> str:
    """Return a table whose cells are text of at most so many characters."""
    head = "".join(f"<th>{text(cell)}</th>" for cell in heads)
    cells = ("".join(f"<td>{text(cell, most)}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{row}</tr>\n" for row in cells)
    return f'<div class="table"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>'


def script_data(data: object) -> str:
    """Return JSON with no "<" in it, so that no id can end the element that holds it."""
    return json.dumps(data, default=_packed, separators=(",", ":")).replace("<", "\\u003c")


def _packed(values: np.ndarray) -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"float32": base64.b64encode(values.astype("<f4").tobytes()).decode()}
