"""Whether the stated noise fits the innovations, and which parameter to change if not.

A scan's innovation ν has the covariance S = range noise + bearing noise + the state's uncertainty.
With u = S⁻¹ν, each part C explains uᵀCu of the NIS, and tr(S⁻¹C) is expected of it. The ratio of
the two sums is Förstner's variance factor: by how much that part is understated.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.estimates import Innovations
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.models.range_bearing import RangeBearing
from ekf_slam_ros.core.parameters import Parameters

UNKNOWN, CONSISTENT = "unknown", "consistent"
OVERCONFIDENT, TOO_CAUTIOUS = "overconfident", "too cautious"
RANGE, BEARING, STATE, REJECTED, REPEATED = range(5)

HIGH, LOW = 1.7, 0.4
"""The variance factors between which noise counts as right: a σ within about 1.3 and 1.6 times."""
REPEATING, LOW_IF_REPEATING = 0.15, 0.04
"""Where innovations repeat, slower errors hide in the map itself, so more caution is allowed."""
MOST_REJECTED = 0.15
LAGGING_NIS, LAGGING_PERSISTENCE = 1.2, 0.15
FEWEST_DETECTIONS, FEWEST_SHARES = 100, 40
MOST_REMEMBERED = 1000  # landmarks
FILLED = 0.5  # of the memory
LARGEST_SCAN = 16
"""Only so many detections of a scan are weighed, which bounds the work."""
BURST, PERIOD = 4, 4.0
"""A judge that forgets, once its memory is filled, weighs so many scans every so many seconds."""


class Verdict(NamedTuple):
    """What the innovations say of the filter."""

    state: str
    """`CONSISTENT`, `OVERCONFIDENT`, `TOO_CAUTIOUS`, or `UNKNOWN` with too few detections."""
    nis: float
    """The mean normalised innovation squared per degree of freedom; 1 is ideal, NaN unknown."""
    rejected: float
    """The share of detections with a known id that failed their gate."""
    persistence: float
    """The correlation of a landmark's innovations from one sighting to the next."""
    advice: str
    """Which parameters to change and which way; empty if none."""


class Judge:
    """Weighs innovations as they come, in constant memory.

    ``memory`` is roughly how many of the latest detections count; by default all do.
    """

    def __init__(self, parameters: Parameters, memory: float = math.inf) -> None:
        self._parameters = parameters
        self._memory = memory
        self._sums = np.zeros((5, 2))
        """What was found and what it is compared with, for each of `RANGE` to `REPEATED`."""
        self._previous: dict[Label, tuple[float, float]] = {}
        self._burst_began, self._scans = -math.inf, 0

    def add(self, innovations: Innovations) -> None:
        """Weigh one scan."""
        if self._passes_over(innovations.t):
            return
        count, used = len(innovations.used), int(np.count_nonzero(innovations.used))
        scan = np.zeros((5, 2))
        scan[REJECTED] = count - used, count
        if used:
            weighed = innovations if count == used <= LARGEST_SCAN else _some_used(innovations)
            try:
                scan[:REJECTED] = self._shares(weighed)
            except np.linalg.LinAlgError:
                return
            scan[REPEATED] = self._repeats(weighed)
        if math.isfinite(scan.sum()):
            self._sums = self._sums * math.exp(-count / self._memory) + scan

    def verdict(self) -> Verdict:
        """Return the judgement so far."""
        found, expected = self._sums.T
        ratios = (found / np.maximum(expected, 1e-12)).tolist()
        rejected, persistence = ratios[REJECTED], ratios[REPEATED]
        if expected[REJECTED] < min(FEWEST_DETECTIONS, FILLED * self._memory):
            return Verdict(UNKNOWN, math.nan, rejected, persistence, "")
        freedom = float(expected[:REJECTED].sum())
        nis = float(found[:REJECTED].sum()) / freedom if freedom else math.nan
        # A part that has hardly shown in the innovations is not judged.
        factors = {k: ratios[k] for k in (RANGE, BEARING, STATE) if expected[k] > FEWEST_SHARES}
        figures = nis, rejected, persistence
        worst = max(factors.values(), default=0.0)
        blamed = {k: factor for k, factor in factors.items() if factor > max(HIGH, worst / 2)}
        # A filter that trusts its odometry too much lags behind, so its innovations repeat.
        if nis > LAGGING_NIS and persistence > LAGGING_PERSISTENCE:
            return Verdict(OVERCONFIDENT, *figures, self._advice("Raise", blamed, motion=True))
        if blamed or rejected > MOST_REJECTED:
            return Verdict(OVERCONFIDENT, *figures, self._advice("Raise", blamed))
        # An error that repeats tells less each time, so noise is rightly set above its scatter.
        repeating = min(max(persistence, 0), 0.95)
        allowance = (1 + repeating) / (1 - repeating)
        low = LOW_IF_REPEATING if persistence > REPEATING else LOW
        if blamed := {k: f * allowance for k, f in factors.items() if f * allowance < low}:
            return Verdict(TOO_CAUTIOUS, *figures, self._advice("Lower", blamed))
        return Verdict(CONSISTENT, *figures, "")

    def _passes_over(self, t: float) -> bool:
        if abs(t - self._burst_began) >= PERIOD:
            self._burst_began, self._scans = t, 0
        self._scans += 1
        if self._scans <= BURST or self._sums[REJECTED, 1] < FILLED * self._memory:
            return False
        self._previous.clear()  # Only successive innovations tell whether errors repeat.
        return True

    def _shares(self, innovations: Innovations) -> list[tuple[float, float]]:
        """Return the NIS found in and expected of the range, the bearing and the state."""
        stated = RangeBearing(self._parameters.sensor).noise(innovations.measured).ravel()
        variances = stated if innovations.variances is None else innovations.variances.ravel()
        residual, count = innovations.residuals.ravel(), innovations.residuals.size
        if math.isnan(residual[0]) != math.isnan(residual[1]):  # The sensor gives one value.
            residual, variances = np.nan_to_num(residual), np.nan_to_num(variances)
            stated, count = np.nan_to_num(stated, nan=1.0), count // 2
        weight = np.linalg.inv(innovations.covariance)
        weighted = weight.dot(residual)
        found = (variances * weighted * weighted).tolist()
        expected = (variances * weight.diagonal()).tolist()
        sensor = [(sum(found[k::2]), sum(expected[k::2])) for k in (RANGE, BEARING)]
        # Noise that was raised while running is judged as the user stated it.
        excess = (variances / stated).reshape(-1, 2).mean(axis=0).tolist()
        sensor = [(part * more, due) for (part, due), more in zip(sensor, excess, strict=True)]
        return [*sensor, (residual.dot(weighted) - sum(found), count - sum(expected))]

    def _repeats(self, innovations: Innovations) -> tuple[float, float]:
        """Return the product of each innovation with its landmark's last, and their mean square."""
        stds = np.sqrt(innovations.covariance.diagonal()).reshape(-1, 2)
        pulls = innovations.residuals / stds
        if math.isnan(pulls[0].sum()):
            pulls = np.nan_to_num(pulls)
        if len(self._previous) > MOST_REMEMBERED:
            self._previous.clear()
        product = square = 0.0
        for name, (a, b) in zip(innovations.ids, pulls.tolist(), strict=True):
            if name in self._previous:
                c, d = self._previous[name]
                product += a * c + b * d
                square += (a * a + b * b + c * c + d * d) / 2
            self._previous[name] = a, b
        return product, square

    def _advice(self, verb: str, blamed: dict[int, float], motion: bool = False) -> str:
        sensor, changes = self._parameters.sensor, []
        for k, name in ((RANGE, "range_std"), (BEARING, "bearing_std")):
            if k in blamed:
                old = getattr(sensor, name)
                new = old * math.sqrt(max(blamed[k], 0.01))
                # The gate hides the largest innovations, so a rise can only be bounded.
                bound = "at least" if verb == "Raise" else "about"
                changes.append(f"sensor.{name} from {old:.3g} to {bound} {new:.2g}")
        if RANGE in blamed and sensor.range_std_per_metre:
            changes[0] += " (sensor.range_std_per_metre in proportion)"
        # One wrong sensor noise is enough to make the state's uncertainty wrong too.
        motion = motion or (STATE in blamed and len(changes) != 1)
        poses_given = self._parameters.mode == "mapping"
        if motion and not poses_given:
            group = "guided" if self._parameters.motion.model == "guided" else "motion"
            changes.append(f"the motion noise ({group}.*_std)")
        advice = f"{verb} {', and '.join(changes or ['sensor.range_std and sensor.bearing_std'])}."
        if verb == "Raise":
            advice += " A wrong sensor.mount or sensor.time_offset looks the same"
            advice += ", as do given poses that drift." if poses_given else "."
        return f"{advice} 'ekf-slam tune' fits the noise to a recording."


def _some_used(innovations: Innovations) -> Innovations:
    """Return at most `LARGEST_SCAN` of the detections that passed their gate."""
    kept = np.flatnonzero(innovations.used)
    kept = kept[:: math.ceil(len(kept) / LARGEST_SCAN)]
    rows = (2 * kept[:, None] + (0, 1)).ravel()
    return innovations._replace(
        ids=[innovations.ids[k] for k in kept],
        measured=innovations.measured[kept],
        residuals=innovations.residuals[kept],
        covariance=innovations.covariance[rows[:, None], rows],
        used=innovations.used[kept],
        variances=None if innovations.variances is None else innovations.variances[kept],
    )
