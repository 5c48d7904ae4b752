"""The tables at the foot of the page."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ekf_slam_ros.analysis.history import MapAt
from ekf_slam_ros.analysis.report.layout import ellipses
from ekf_slam_ros.analysis.report.markup import table
from ekf_slam_ros.analysis.scoring.summary import Scores, metres
from ekf_slam_ros.core.geometry import Pose, compose
from ekf_slam_ros.core.models.motion import motion_model
from ekf_slam_ros.core.parameters import TABLE, Parameters

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.refining.pipeline import Hindsight
    from ekf_slam_ros.analysis.run import Run

MOST_LANDMARKS = 500


def render(run: Run, scores: Scores, hindsight: Hindsight | None = None) -> str:
    """Return the landmarks, what was learnt and the parameters, folded away."""
    learnt = _measured(hindsight) if hindsight else _learnt(run)
    return _landmarks(run, scores) + learnt + _parameters(run.parameters)


def _landmarks(run: Run, scores: Scores) -> str:
    shown = run.landmarks[:MOST_LANDMARKS]
    stds = ellipses(*MapAt.of(0, shown).rows[:, 2:].T)[:, 0]
    heads = ["Id", "x (m)", "y (m)", "Larger σ", "Sightings", "Signature"]
    rows = []
    for mark, std in zip(shown, stds, strict=True):
        signature = "" if mark.signature is None else mark.signature
        row = [mark.id, f"{mark.x:.3f}", f"{mark.y:.3f}", metres(std), mark.sightings, signature]
        if scores.map and mark.id in scores.map.matched:
            x, y, _ = compose(scores.map.truth_from_map, Pose(mark.x, mark.y))
            true = run.truth.landmarks[scores.map.matched[mark.id]]
            row.append(metres(abs(complex(x, y) - complex(*true))))
        elif scores.map:
            row.append("not in the truth")
        rows.append(row)
    total = len(run.landmarks)
    count = (
        f"the first {len(shown)} of {total:,}; map.yaml has all" if total > len(shown) else total
    )
    return _folded(f"Landmarks ({count})", table(heads + ["Error"] * bool(scores.map), rows, 80))


def _learnt(run: Run) -> str:
    stated = run.parameters.values()
    first = {name: mean for name, (mean, _) in motion_model(run.parameters).calibration.items()}
    first["time_offset"] = run.parameters.sensor.time_offset
    rows = [(name, f"{stated[name]:.4g}", f"{v:.4g}", "") for name, v in run.learnt_noise.items()]
    rows += [
        (name, f"{first[name]:.4g}" if name in first else "", f"{value:.4f}", f"{std:.4f}")
        for name, (value, std) in run.calibration.items()
    ]
    content = table(["Name", "At the start", "At the end", "σ"], rows)
    return _folded(f"Learnt noise and calibration ({len(rows)})", content) if rows else ""


def _measured(hindsight: Hindsight) -> str:
    rows = [
        (name, f"{stated:.4g}", *((f"{value:.4f}", f"{std:.4f}") if known else ("left alone", "")))
        for name, (value, std, stated, known) in hindsight.measured.items()
    ]
    content = table(["Name", "Stated", "Measured", "σ"], rows)
    return _folded(f"Calibration and noise ({len(rows)})", content)


def _parameters(parameters: Parameters) -> str:
    defaults = Parameters().values()
    changed = {name: v for name, v in parameters.values().items() if v != defaults[name]}
    rows = [(name, value, defaults[name], TABLE[name].unit) for name, value in changed.items()]
    title = f"Parameters that differ from the defaults ({len(rows)}; params.yaml has all)"
    return _folded(title, table(["Name", "Value", "Default", "Unit"], rows))


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>\n"
