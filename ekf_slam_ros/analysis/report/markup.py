"""Small pieces of HTML. Whatever came from a user passes through `text`."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from ekf_slam_ros.analysis.layout import shortened


def text(value: object, most: int = 600) -> str:
    """Return any value as text that a browser shows and never obeys."""
    return html.escape(shortened(str(value), most))


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], most: int = 600) -> str:
    """Return a table whose cells are text of at most so many characters."""
    head = "".join(f"<th>{text(cell)}</th>" for cell in heads)
    cells = ("".join(f"<td>{text(cell, most)}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{row}</tr>\n" for row in cells)
    return f'<div class="table"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>'
