"""``report.html``: one page that needs no network and stays small however long the run.

The words and tables are plain HTML. The scripts beside this file draw the map and the charts from
a block of JSON, in which arrays travel as base64 of 32-bit floats.
"""

from __future__ import annotations

import base64
import hashlib
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

from ekf_slam_ros.analysis.report import charts, tables, verdict
from ekf_slam_ros.analysis.report.markup import script_data, text
from ekf_slam_ros.analysis.report.scene import scene
from ekf_slam_ros.analysis.scoring.summary import Scores, distance, duration

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.refining.pipeline import Hindsight
    from ekf_slam_ros.analysis.run import Run

_FOLDER = Path(__file__).parent
_SCRIPTS = ("canvas.js", "map.js", "chart.js", "page.js")


def render(run: Run, scores: Scores, hindsight: Hindsight | None = None) -> bytes:
    """Return the page. ``hindsight`` is given if the run is a refined one."""
    sections = charts.sections(run, scores)
    data = {
        "duration": duration(run),
        "scene": scene(run, scores, hindsight.filtered if hindsight else None),
        "charts": [chart.as_data() for section in sections for chart in section.charts],
    }
    script = "\n".join(map(_asset, _SCRIPTS))
    parameters = run.parameters
    method = "refined" if hindsight else f"filter {parameters.filter}"
    page = Template(_asset("page.html")).substitute(
        name=text(run.name),
        subtitle=f"{duration(run):,.0f} s · {distance(run):,.0f} m driven · {method} · "
        f"mode {parameters.mode} · frame {text(parameters.map_frame)}",
        verdict=verdict.render(run, scores, hindsight),
        slider="replays the drive" if hindsight else "replays how the map grew",
        charts="".join(section.render() for section in sections),
        tables=tables.render(run, scores, hindsight),
        style=_asset("style.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=script_data(data),
    )
    return page.encode()


def _asset(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")
