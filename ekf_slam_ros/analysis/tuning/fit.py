"""``tune``: the smoother's calibration and noise from the start of a drive, tried on the filter."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ekf_slam_ros.analysis.refining.calibration import Measured
from ekf_slam_ros.analysis.refining.pipeline import Hindsight, Progress, refine
from ekf_slam_ros.analysis.tuning.excerpt import take_excerpt
from ekf_slam_ros.analysis.tuning.soundness import Soundness, judge
from ekf_slam_ros.analysis.workers import Mapper
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Event
from ekf_slam_ros.core.health.findings import GOOD, Health
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.tally import Tally

FEWEST_MATCHES = 50


class Tuning(NamedTuple):
    """The result of `tune`."""

    values: dict[str, object]
    """The parameters to use: all the noise, and the geometry that is other than stated."""
    measured: dict[str, Measured]
    health: Health
    """Of the smoothed map on which the values rest."""
    before: Soundness
    after: Soundness
    seconds: float
    detections: int


def tune(
    events: Callable[[Parameters, Tally], Iterable[Event]],
    parameters: Parameters,
    mapper: Mapper = map,
    progress: Progress | None = None,
) -> Tuning:
    """Fit the calibration and the noise to a recording's events, starting from ``parameters``."""
    tally = Tally()
    # The values are the robot's own, whichever filter and map they are later used with.
    mode = "mapping" if parameters.mode == "mapping" else "slam"
    plain = parameters.changed({"filter": "ekf", "mode": mode, "linearization": "invariant"})
    plain = plain.changed({"gnss.topic": "", "gnss.datum": []})
    kept, detections = take_excerpt(events(parameters, tally), plain, tally)
    if detections < FEWEST_MATCHES:
        raise SlamError(_too_little("has too few detections from a moving robot", tally))
    seconds = kept[-1].t - kept[0].t
    excerpt = Recording("The recording", lambda *_: iter(kept), seconds)
    (result,) = refine([(excerpt, plain)], progress=progress)
    assert isinstance(result, Hindsight)
    if result.run.health.state != GOOD:
        result = _second_try(excerpt, plain, result, progress)
    run = result.run
    if sum(mark.sightings - 1 for mark in run.landmarks) < FEWEST_MATCHES / 2:
        raise SlamError(_too_little("has too few landmarks that are seen again", tally))
    before, after = mapper(functools.partial(judge, kept), [plain, run.parameters])
    return Tuning(result.values, result.measured, run.health, before, after, seconds, detections)


def _second_try(
    excerpt: Recording, stated: Parameters, first: Hindsight, progress: Progress | None
) -> Hindsight:
    """Noise that is far off spoils the first matches. Start again from what was measured."""
    noise = {name: one.value for name, one in first.measured.items() if name in first.values}
    try:
        (second,) = refine([(excerpt, stated.changed(noise))], progress=progress)
    except SlamError:
        return first
    return second if isinstance(second, Hindsight) and second.run.health.state == GOOD else first


def _too_little(problem: str, tally: Tally) -> str:
    dropped = "".join(f" {tally.messages[reason]}" for reason, _ in tally.dropped.most_common(1))
    return (
        f"The recording {problem} to tune on.{dropped} Check that 'ekf-slam replay' maps it, and "
        "record a minute or more of driving and turning among landmarks."
    )
