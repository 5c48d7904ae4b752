"""The noise and the time offset of a recording, estimated without truth.

The likelihood of the innovations gives the size of each error. Real errors also persist, so that
a hundred sightings tell much less than the filter believes. The sensor noise is therefore raised
until the innovations are honest in the long run too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.tuning import excerpt as excerpts
from ekf_slam_ros.analysis.tuning import fisher, likelihood
from ekf_slam_ros.analysis.tuning.excerpt import Excerpt
from ekf_slam_ros.analysis.tuning.fisher import OFFSET, Improvement, Values
from ekf_slam_ros.analysis.tuning.likelihood import Pass, Surprises
from ekf_slam_ros.analysis.workers import Mapper
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Event
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import TABLE, Parameters
from ekf_slam_ros.core.tally import Tally

RANGE, GROWTH, BEARING = "sensor.range_std", "sensor.range_std_per_metre", "sensor.bearing_std"
WHEELS = tuple(f"motion.{name}_std" for name in ("distance", "lateral", "turn", "drift"))
GUIDED = tuple(f"guided.{name}_std" for name in ("slip", "wheel_rate", "skid", "steering"))

ROUGH_SCANS, FINE_SCANS = 250, 1000
ROUGH_STEPS, FINE_STEPS, RAISES = 6, 6, 5
MARGIN = 1.3
"""On all noise, where errors are not ideal: the slowest go into the map, and no innovation shows
them. A common factor changes the covariance, and hardly the estimate."""
FEWEST_MATCHES = 50
WELL_MATCHED = 0.8
DETERMINED = 0.15  # standard error of a noise's logarithm
DETERMINED_OFFSET = 0.03  # s
OPEN = 0.4  # standard error beyond which the data give little more than a ceiling
# The sensor's calibration would change the ranges, by which `excerpts.labelled` knows them.
MATCHING = {"sensor.self_calibrate": False}
FIXED = {"adapt_noise": False, "sensor.learn_time_offset": False}
TRUSTING_IDS = {"use_ids": True, "landmarks.confirm_after": 1, "landmarks.forget_after": 0}


class Fitted(NamedTuple):
    """What the recording says of one parameter."""

    before: float
    fitted: float
    """The most likely size of one error."""
    error: float
    """The standard error: of the logarithm, or in seconds for the offset."""
    determined: bool
    after: float
    """The value to use."""


class Soundness(NamedTuple):
    """How well a set of parameters explains the recording."""

    matched: float
    """The share of detections that updated a landmark."""
    nis: float
    """The mean of their squared innovations, in σ."""
    long_run: Array
    """The `likelihood.persistence` of range and bearing."""
    overconfident: Array
    """Which of those two are above 1 beyond chance."""
    tails: Array
    """The `likelihood.heavy_tails` of range and bearing."""


class Tuning(NamedTuple):
    """The result of `tune`."""

    findings: dict[str, Fitted]
    before: Soundness
    after: Soundness
    raised: bool
    """Whether the sensor noise was raised because its errors persist or have heavy tails."""
    settled: bool
    seconds: float
    detections: int


def tune(
    events: Callable[[Parameters, Tally], Iterable[Event]],
    parameters: Parameters,
    mapper: Mapper = map,
    on_pass: Callable[[], object] = lambda: None,
) -> Tuning:
    """Fit the noise and time offset to a recording's events, starting from ``parameters``."""
    tally = Tally()
    # The noise is the robot's own, whichever filter and map it is later used with.
    mode = "mapping" if parameters.mode == "mapping" else "slam"
    plain = parameters.changed({"filter": "ekf", "mode": mode, "linearization": "invariant"}, FIXED)
    whole = excerpts.take_excerpt(events(parameters, tally), plain, tally)
    if excerpts.count_detections(whole) < FEWEST_MATCHES:
        raise SlamError(_too_little("has too few detections from a moving robot", tally))
    tuner = _Tuner(plain.changed(excerpts.AS_CORRECTED), mapper, on_pass)

    given = tunable(plain)
    prior = {n: v or TABLE[n].default for n, v in given.items() if v or n != GROWTH}
    prior = fisher.within_bounds(prior)
    values = tuner.rough_fit(prior, whole)
    step = tuner.fine_fit(values, prior, whole)

    fitted = {GROWTH: 0.0, **step.values}
    cautious = {name: _cautious(name, step, prior.get(name, 0.0)) for name in step.values}
    chosen, after = tuner.made_honest({**fitted, **cautious}, whole)
    raised = any(chosen[name] > cautious[name] for name in (RANGE, BEARING))
    findings = {
        name: Fitted(
            given[name],
            fitted[name],
            error := step.errors.get(name, math.nan),
            _is_determined(name, error, chosen[name] != given[name]),
            float(f"{chosen[name]:.3g}"),
        )
        for name in given
    }
    seconds, detections = whole[-1].t - whole[0].t, excerpts.count_detections(whole)
    before = tuner.health(given, whole)
    return Tuning(findings, before, after, raised, step.size < 2, seconds, detections)


class _Tuner:
    def __init__(self, base: Parameters, mapper: Mapper, on_pass: Callable[[], object]) -> None:
        self._base, self._mapper, self._on_pass = base, mapper, on_pass

    def replay(
        self, trials: list[Values], excerpt: Excerpt, *layers: Mapping[str, object]
    ) -> list[Surprises]:
        """Run the estimator once for each set of values."""
        passes = [Pass(self._base.changed(*layers, values), excerpt) for values in trials]
        results = []
        for result in (self._mapper if len(passes) > 1 else map)(likelihood.surprises_of, passes):
            results.append(result)
            self._on_pass()
        return results

    def rough_fit(self, values: Values, whole: Excerpt) -> Values:
        """Come near on the first scans, matching them afresh at each step."""
        prior, part = values, excerpts.head(whole, ROUGH_SCANS)
        values, found = self._best_matching(values, part)
        if found.used.sum() < 4 * FEWEST_MATCHES:
            values, found = self._best_matching(prior, part := whole)
        for _ in range(ROUGH_STEPS):
            step = self._step(values, prior, _matched(part, found))
            values = step.values
            if step.size < 4:
                break
            (found,) = self.replay([values], part, MATCHING)
        return values

    def fine_fit(self, values: Values, prior: Values, whole: Excerpt) -> Improvement:
        """Converge on scans from all of the excerpt."""
        (found,) = self.replay([values], whole, MATCHING)
        if GROWTH not in values and likelihood.grows_with_range(found):
            half = values[RANGE] / math.sqrt(2)
            growth = fisher.within_bounds({GROWTH: half / float(np.median(found.ranges))})
            step = self._converge({**values, RANGE: half, **growth}, prior | growth, whole, found)
            if step.errors[GROWTH] < DETERMINED:
                return step
        return self._converge(values, prior, whole, found)

    def made_honest(self, values: Values, whole: Excerpt) -> tuple[Values, Soundness]:
        """Raise the sensor noise while that makes the filter more honest and costs few matches."""
        first = health = self.health(values, whole)
        if not first.overconfident.any() and max(first.tails) == 1:
            return values, health
        for _ in range(RAISES):
            # One factor for persistence keeps the measured balance of range and bearing.
            factors = np.maximum(math.sqrt(max(health.long_run)), health.tails).tolist()
            if max(factors) < 1.1:
                break
            raised = _scaled(values, {RANGE: factors[0], GROWTH: factors[0], BEARING: factors[1]})
            trial = self.health(raised, whole)
            better = max(health.tails) > 1 or max(trial.long_run) < max(health.long_run)
            if not better or trial.matched < 0.95 * first.matched:
                break
            values, health = raised, trial
        values = _scaled(values, {name: MARGIN for name in values if name != OFFSET})
        return values, self.health(values, whole)

    def health(self, values: Values, whole: Excerpt) -> Soundness:
        """Replay the excerpt as the user's estimator will meet it."""
        (found,) = self.replay([values], whole)
        used = found.errors[found.used]
        nis = float(np.mean(used**2)) if len(used) else math.nan
        matched = len(used) / excerpts.count_detections(whole)
        return Soundness(
            matched, nis, *likelihood.persistence(found), likelihood.heavy_tails(found)
        )

    def _converge(
        self, values: Values, prior: Values, whole: Excerpt, found: Surprises
    ) -> Improvement:
        part, matched_with = _matched(whole, found), values
        for number in range(FINE_STEPS):
            if any(not 2 / 3 < values[n] / matched_with[n] < 1.5 for n in (RANGE, BEARING)):
                (found,) = self.replay([values], whole, MATCHING)
                part, matched_with = _matched(whole, found), values
            # Shorter steps end the swaying that one borderline outlier can cause.
            step = self._step(values, prior, part, 1.0 if number < 3 else 0.5)
            values = step.values
            if step.size < 1.5:
                break
        return step

    def _step(
        self, values: Values, prior: Values, part: Excerpt, share: float = 1.0
    ) -> Improvement:
        replays = self.replay(fisher.nudged(values), part, TRUSTING_IDS)
        if len(replays[0].t) < FEWEST_MATCHES / 2:
            raise SlamError(_too_little("has too few landmarks that are seen again", Tally()))
        return fisher.improve(values, prior, replays, share)

    def _best_matching(self, values: Values, part: Excerpt) -> tuple[Values, Surprises]:
        """Scale the sensor and motion noise until the estimator matches most detections."""
        sensor = [name for name in values if name in (RANGE, GROWTH, BEARING)]
        motion = [name for name in values if name in WHEELS + GUIDED]
        (found,) = self.replay([values], part, MATCHING)
        for _ in range(3):
            if found.used.sum() > WELL_MATCHED * excerpts.count_detections(part):
                break
            trials = [
                _scaled(values, dict.fromkeys(sensor, a) | dict.fromkeys(motion, b))
                for a, b in ((4, 1), (1, 4), (4, 4), (0.25, 1), (0.25, 0.25), (1, 0.25))
            ]
            results = zip(trials, self.replay(trials, part, MATCHING), strict=True)
            best = max(results, key=lambda result: result[1].used.sum())
            if best[1].used.sum() <= 1.05 * found.used.sum():
                break
            values, found = best
        return values, found


def tunable(parameters: Parameters) -> dict[str, float]:
    """Return the values to be tuned."""
    motion = GUIDED if parameters.motion.model == "guided" else WHEELS
    names = RANGE, GROWTH, BEARING, OFFSET, *(() if parameters.mode == "mapping" else motion)
    values: dict = parameters.values()
    return {name: values[name] for name in names}


def _matched(excerpt: Excerpt, found: Surprises) -> Excerpt:
    """Return a bounded number of scans, with the landmarks that they were matched to as ids."""
    ids = zip(found.ranges[found.used].tolist(), found.landmarks[found.used].tolist(), strict=True)
    return excerpts.thinned(excerpts.labelled(excerpt, dict(ids)), FINE_SCANS)


def _scaled(values: Values, factors: Values) -> Values:
    return fisher.within_bounds({name: v * factors.get(name, 1) for name, v in values.items()})


def _cautious(name: str, step: Improvement, given: float) -> float:
    """Stay as near the given value as the data allow, where they do not speak for another."""
    value, error = step.values[name], step.errors[name]
    if name == OFFSET:
        return value if abs(value - given) > 3 * error else given
    return max(value, min(given, step.ceilings[name])) if error > OPEN else value


def _is_determined(name: str, error: float, changed: bool) -> bool:
    if name == OFFSET:
        return changed or error < DETERMINED_OFFSET
    return not error > DETERMINED


def _too_little(problem: str, tally: Tally) -> str:
    dropped = "".join(f" {tally.messages[reason]}" for reason, _ in tally.dropped.most_common(1))
    return (
        f"The recording {problem} to tune on.{dropped} Check that 'ekf-slam replay' maps it, and "
        "record a minute or more of driving and turning among landmarks."
    )
