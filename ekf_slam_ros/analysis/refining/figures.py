"""What ``refine`` says beyond a replay's figures, for ``summary.json`` and as lines."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from ekf_slam_ros.analysis.scoring.errors import trajectory_error
from ekf_slam_ros.analysis.scoring.summary import SURELY, metres

if TYPE_CHECKING:  # A replay's report imports this file, and has no use for the smoother.
    from ekf_slam_ros.analysis.refining.calibration import Measured
    from ekf_slam_ros.analysis.refining.pipeline import Hindsight

_MENDS = {
    "landmarks_merged": "doubles merged",
    "landmarks_dropped": "phantoms dropped",
    "landmarks_added": "landmarks added",
    "matches_made": "matches made",
    "matches_changed": "matches changed",
    "matches_undone": "matches undone",
}


def summarise(result: Hindsight) -> dict[str, object]:
    """Return the further entries of ``summary.json``."""
    error = trajectory_error(result.filtered.poses, result.filtered.truth)
    return {
        "converged": result.converged,
        "mended": result.mended,
        "undetermined": undetermined(result),
        "filter": {
            "landmarks": len(result.filtered.landmarks),
            "trajectory_error": error and error.rmse,
        },
    }


def recordings(results: Sequence[Hindsight | str], folders: Sequence[str]) -> list[object]:
    """Return for each input its subfolder, or why it has none."""
    return [
        {"joined": False, "reason": result}
        if isinstance(result, str)
        else {"joined": True, "input": result.run.name, "folder": folder}
        for result, folder in zip(results, folders, strict=True)
    ]


def describe(result: Hindsight) -> Iterator[tuple[str, str]]:
    """Yield what hindsight has changed and learnt, each with its name."""
    filtered = result.filtered
    error = trajectory_error(filtered.poses, filtered.truth)
    beside = f", trajectory error {metres(error.rmse)}" if error else ""
    yield "The filter had", f"{len(filtered.landmarks)} landmarks{beside}"
    mends = [f"{words}: {result.mended[k]:,}" for k, words in _MENDS.items() if result.mended[k]]
    yield "Mended", ", ".join(mends) or "nothing; the filter's decisions stand"
    known = {name: one for name, one in result.measured.items() if one.determined}
    noise = {name: one for name, one in known.items() if "_std" in name}
    rest = {name: one for name, one in known.items() if name not in noise}
    shown = {
        name: one for name, one in rest.items() if abs(one.value - one.stated) > SURELY * one.std
    }
    for heading, text in (
        ("Calibration", _values(shown)),
        ("What to change", unwritten(result.measured, result.values)),
        ("As stated", ", ".join(name for name in rest if name not in shown)),
        ("Noise of one error", _values(noise)),
        ("Not determined", ", ".join(undetermined(result))),
    ):
        if text:
            yield heading, text


def unwritten(measured: Mapping[str, Measured], values: Mapping[str, object]) -> str:
    """Say where a mount has to be corrected that no parameter could take."""
    wrong = [
        name
        for name, one in measured.items()
        if "mount_" in name and abs(one.value - one.stated) > SURELY * one.std
    ]
    if not wrong or "sensor.mount" in values:
        return ""
    return f"Correct {', '.join(wrong)} in the robot's TF, since no parameter overrides that."


def undetermined(result: Hindsight) -> list[str]:
    """Return the names of the values that the drive says too little of."""
    return [name for name, one in result.measured.items() if not one.determined]


def _values(measured: dict[str, Measured]) -> str:
    return ", ".join(f"{name} {one.value:.4f} ± {one.std:.4f}" for name, one in measured.items())
