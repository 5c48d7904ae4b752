"""A run's figures, as values for ``summary.json`` and as lines for the terminal."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ekf_slam_ros.analysis.scoring.errors import (
    IDENTITY,
    MapError,
    TrajectoryError,
    at_common_times,
    map_error,
    nees,
    trajectory_error,
    with_gaps,
)
from ekf_slam_ros.core.estimates import datum_of
from ekf_slam_ros.core.geometry import Pose, compose, inverse
from ekf_slam_ros.core.health.consistency import (
    CONSISTENT,
    OVERCONFIDENT,
    REPEATING,
    UNKNOWN,
    Judge,
    Verdict,
)
from ekf_slam_ros.core.models.motion import motion_model

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.run import Run

FORMAT = 1
SURELY = 3.0  # standard deviations
HIGH_NEES, LOW_NEES = 4.0, 0.07
"""One run's errors last, so it is nearly one sample: these are wide bounds of χ²(3) / 3."""


class Scores(NamedTuple):
    """A run's errors. Each is None where there is no truth for it, or it does not apply."""

    trajectory: TrajectoryError | None
    unaligned: TrajectoryError | None
    """Where the map's frame was given, and so may be the truth's."""
    dead_reckoning: TrajectoryError | None
    best_path: TrajectoryError | None
    map: MapError | None
    nees: float = math.nan
    """The median per degree of freedom, under `anchor`; only for a run with a history."""

    @property
    def truth_from_map(self) -> Pose:
        """The alignment for drawing: the map's if it is well matched, or else the path's."""
        if self.map and len(self.map.matched) >= max(3, self.map.spurious):
            return self.map.truth_from_map
        aligned = self.trajectory or self.map
        return IDENTITY if aligned is None else aligned.truth_from_map


def score(run: Run) -> Scores:
    """Compare a run with its truth."""
    truth, parameters = run.truth, run.parameters
    path = trajectory_error(run.poses, truth)
    guess = path.truth_from_map if path else None
    given_map = parameters.mode == "localization"
    given_frame = parameters.mode != "slam" or _has_given_datum(run)
    scores = Scores(
        path,
        trajectory_error(run.poses, truth, align=False) if given_frame else None,
        trajectory_error(run.odometry, truth),
        None if run.best_path is None else trajectory_error(run.best_path, truth),
        None if given_map else map_error(run.landmarks, truth, parameters.use_ids, guess),
    )
    if not (path and run.history):
        return scores
    values = nees(run.poses, truth, anchor(run, scores)[0])[1]
    values = values[np.isfinite(values)]
    return scores._replace(nees=float(np.median(values))) if len(values) else scores


def _has_given_datum(run: Run) -> bool:
    """Tell whether the map is on the Earth about a chosen origin, which may be the truth's."""
    return bool(datum_of(run.landmarks) and (run.parameters.gnss.datum or run.parameters.map_file))


def anchor(run: Run, scores: Scores) -> tuple[Pose, str]:
    """Return the ``truth_from_map`` under which the covariance is to be judged, and its name.

    The covariance describes the error in the map's own frame. The best fit would hide a turn of
    the whole map, so it is used only where nothing else ties the two frames.
    """
    estimated, true = at_common_times(run.poses, run.truth.poses)
    if scores.trajectory is None:
        return scores.truth_from_map, "after the best fit"
    first, first_true, start = estimated[0], true[0], run.parameters.initial_pose
    given = run.parameters.mode != "slam" or bool(run.parameters.map_file)
    if given or datum_of(run.landmarks) or start.position_std or start.yaw_std:
        unaligned = trajectory_error(run.poses, run.truth, align=False)
        spread = math.sqrt(np.mean(run.poses[:, 4] + run.poses[:, 7]))
        if unaligned and unaligned.rmse <= 3 * (scores.trajectory.rmse + spread):
            return IDENTITY, "with no alignment"
    elif np.isfinite(first_true[3]) and first[0] - run.poses[0, 0] < 1:
        true_base = compose(Pose(*first_true[1:4]), inverse(Pose(*run.truth.point_on_base)))
        return compose(true_base, inverse(Pose(*first[1:4]))), "with the start poses aligned"
    return scores.trajectory.truth_from_map, "after the best fit"


def judge(run: Run, scores: Scores) -> Verdict:
    """Return the innovations' verdict, with other advice where the truth shows more than they."""
    verdict = (run.history.judge if run.history else Judge(run.parameters)).verdict()
    if not run.health.noise_matters:
        return verdict._replace(advice="")
    if verdict.state == OVERCONFIDENT or not scores.nees > HIGH_NEES:
        return verdict
    advice = (
        "The true error exceeds the covariance. Unless the truth itself is that rough, as GPS is, "
        "check sensor.range_scale, sensor.mount and sensor.time_offset, or raise the noise."
    )
    if run.parameters.filter == "fastslam":
        advice += " Particles lose their spread over a long run; filter: ekf keeps it."
    elif run.parameters.linearization == "textbook":
        advice += (
            " The textbook filter grows overconfident by itself: use linearization: invariant."
        )
    return verdict._replace(advice=advice)


def summarise(run: Run, scores: Scores) -> dict[str, object]:
    """Return the content of ``summary.json``. Errors are RMSE in metres."""
    paths = {
        "trajectory": scores.trajectory,
        "unaligned_trajectory": scores.unaligned,
        "dead_reckoning": scores.dead_reckoning,
        "best_path": scores.best_path,
    }
    matches = scores.map
    return {
        "format": FORMAT,
        "input": run.name,
        "health": run.health.plain(),
        "duration": duration(run),
        "distance": distance(run),
        "localized": localized(run) if run.parameters.mode == "localization" else None,
        "poses": len(run.poses),
        "landmarks": len(run.landmarks),
        **({"datum": list(datum)} if (datum := datum_of(run.landmarks)) else {}),
        **{f"{name}_error": error and error.rmse for name, error in paths.items()},
        "map_error": matches and matches.rmse,
        "landmarks_matched": matches and len(matches.matched),
        "landmarks_missing": matches and matches.missing,
        "landmarks_spurious": matches and matches.spurious,
        "calibration": {
            name: {"value": float(value), "std": float(std)}
            for name, (value, std) in run.calibration.items()
        },
        "learnt_noise": run.learnt_noise,
        "consistency": run.history and {**judge(run, scores)._asdict(), "nees": scores.nees},
        "dropped": _with_messages(run, run.tally.dropped),
        "noted": _with_messages(run, run.tally.noted),
    }


def describe(run: Run, scores: Scores) -> Iterator[tuple[str, str]]:
    """Yield the figures that a user reads first, each with its name."""
    messages = [finding.message for finding in run.health.findings]
    yield "Health", ": ".join([run.health.state, *messages[:1]])
    yield from (("", message) for message in messages[1:])
    yield "Landmarks", str(len(run.landmarks))
    if datum := datum_of(run.landmarks):
        yield "Datum", "{:.7f}, {:.7f}; x is east and y is north".format(*datum)
    if run.parameters.mode == "localization":
        yield "Localized", f"{localized(run):.0%} of the time"
    if scores.trajectory:
        reckoned = scores.dead_reckoning
        beside = f" (dead reckoning {metres(reckoned.rmse)})" if reckoned else ""
        yield "Trajectory error", metres(scores.trajectory.rmse) + beside
    elif len(run.truth.poses) and len(run.poses):
        yield "Trajectory error", "unknown: the truth and the run share too few instants"
    if scores.unaligned:
        yield "With no alignment", metres(scores.unaligned.rmse)
    if scores.best_path:
        yield "Best particle's path", metres(scores.best_path.rmse)
    if scores.map and run.landmarks:
        yield "Map error", f"{metres(scores.map.rmse)} ({matching(scores.map)})"
    if run.history and (verdict := judge(run, scores)).state != UNKNOWN:
        figures = [f"NIS {verdict.nis:.2f}"] + [f"NEES {scores.nees:.2f}"] * (scores.nees >= 0)
        prudent = (
            verdict.state == CONSISTENT and verdict.nis < 1 and verdict.persistence > REPEATING
        )
        why = "; errors repeat, so a low NIS is prudent" if prudent else "; 1 is ideal"
        yield "Innovations", f"{verdict.state} ({', '.join(figures)}{why})"
        if verdict.advice:
            yield "Advice", verdict.advice
    yield from learnt(run)
    for heading, counts in (("Dropped", run.tally.dropped), ("Noted", run.tally.noted)):
        for reason, count in counts.most_common():
            yield heading, f"{count:,} {reason}: {run.tally.messages[reason]}"


def learnt(run: Run) -> Iterator[tuple[str, str]]:
    """Yield the noise that was raised, and the systematic errors that surely differ from none."""
    stated = run.parameters.values()
    if noise := [f"{n} {v:.2g} (set {stated[n]:.2g})" for n, v in run.learnt_noise.items()]:
        yield "Noise raised", ", ".join(noise)
    first = {name: mean for name, (mean, _) in motion_model(run.parameters).calibration.items()}
    if errors := [
        f"{name} {value:.3f} ± {std:.3f}"
        for name, (value, std) in run.calibration.items()
        if abs(value - first.get(name, 0.0)) > SURELY * std
    ]:
        yield "Calibration", ", ".join(errors)


def start_time(run: Run) -> float:
    """Return the stamp of the first pose."""
    return float(run.poses[0, 0]) if len(run.poses) else 0.0


def duration(run: Run) -> float:
    """Return the seconds from the first pose to the last."""
    return float(run.poses[-1, 0] - run.poses[0, 0]) if len(run.poses) else 0.0


def localized(run: Run) -> float:
    """Return the share of the recording for which there is a pose."""
    t = run.poses[:, 0]
    covered = np.nansum(np.diff(with_gaps(t, t)[1]))
    return float(covered / max(run.recorded, duration(run), 1e-9))


def distance(run: Run) -> float:
    """Return the metres driven, by the odometry."""
    return float(np.hypot(*np.diff(run.odometry[:, 1:3], axis=0).T).sum())


def metres(value: float) -> str:
    """Return a distance to the millimetre, or to three figures from a metre up."""
    if not math.isfinite(value):
        return "unknown"
    return f"{value:.{sum(value < limit for limit in (1, 10, 100))}f} m"


def matching(error: MapError) -> str:
    """Say how a map's landmarks pair with the true ones."""
    counts = ((error.missing, "missing"), (error.spurious, "not in the truth"))
    return ", ".join([f"{len(error.matched)} matched", *(f"{n} {what}" for n, what in counts if n)])


def _with_messages(run: Run, counts: Counter[str]) -> dict[str, object]:
    return {
        reason: {"count": int(count), "message": run.tally.messages[reason]}
        for reason, count in counts.most_common()
    }
