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
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.sensor import noise

UNKNOWN, CONSISTENT = "unknown", "consistent"
OVERCONFIDENT, TOO_CAUTIOUS = "overconfident", "too cautious"

HIGH, LOW = 1.7, 0.4
"""The variance factors between which noise counts as right: a σ within about 1.3 and 1.6 times."""
MOST_REJECTED = 0.15
FEWEST_DETECTIONS = 50
LARGEST_SCAN = 16
"""Only so many detections of a scan are weighed, which bounds the work."""


class Verdict(NamedTuple):
    """What the innovations say of the filter."""

    state: str
    """`CONSISTENT`, `OVERCONFIDENT`, `TOO_CAUTIOUS`, or `UNKNOWN` with too few detections."""
    nis: float
    """The mean normalised innovation squared per degree of freedom; 1 is ideal, NaN unknown."""
    rejected: float
    """The share of detections with a known id that failed their gate."""
    persistence: float
    """The correlation of a landmark's innovations from one scan to the next."""
    advice: str
    """Which parameters to change and which way; empty if none."""


class Judge:
    """Weighs innovations as they come, in constant memory.

    ``memory`` is roughly how many of the latest detections count; by default all do.
    """

    def __init__(self, parameters: Parameters, memory: float = math.inf) -> None:
        self._parameters = parameters
        self._memory = memory
        self._sums = np.zeros((2, 5))
        """Found over expected, for: range, bearing, state, rejections and persistence."""
        self._previous: dict[Label, tuple[float, float]] = {}

    def add(self, innovations: Innovations) -> None:
        """Weigh one scan."""
        used = np.flatnonzero(innovations.used)
        count = len(innovations.used)
        scan = np.zeros((2, 5))
        scan[:, 3] = count - len(used), count
        if len(used):
            used = used[:: -(-len(used) // LARGEST_SCAN)]
            try:
                scan[:, :3] = self._shares(innovations, used)
            except np.linalg.LinAlgError:
                return
            scan[:, 4] = self._repeats(innovations, used)
        if np.isfinite(scan).all():
            self._sums = self._sums * math.exp(-count / self._memory) + scan

    def verdict(self) -> Verdict:
        """Return the judgement so far."""
        found, expected = self._sums
        ratios = (found / np.maximum(expected, 1e-12)).tolist()
        rejected, persistence = ratios[3:]
        if expected[3] < min(FEWEST_DETECTIONS, self._memory / 2):
            return Verdict(UNKNOWN, math.nan, rejected, persistence, "")
        nis = float(found[:3].sum() / expected[:3].sum()) if expected[0] else math.nan
        # A part that has hardly shown in the innovations is not judged.
        factors = {k: ratios[k] for k in range(3) if expected[k] > FEWEST_DETECTIONS / 2}
        if rejected > MOST_REJECTED or max([nis, *factors.values()]) > HIGH:
            worst = max(factors.values(), default=0.0)
            blamed = {k: f for k, f in factors.items() if f > max(HIGH, worst / 2)}
            advice = self._advice("Raise", blamed)
            return Verdict(OVERCONFIDENT, nis, rejected, persistence, advice)
        # An error that repeats tells less each time, so noise is rightly set above its scatter.
        allowance = (1 + max(persistence, 0)) / (1 - min(max(persistence, 0), 0.95))
        if blamed := {k: f * allowance for k, f in factors.items() if f * allowance < LOW}:
            advice = self._advice("Lower", blamed)
            return Verdict(TOO_CAUTIOUS, nis, rejected, persistence, advice)
        return Verdict(CONSISTENT, nis, rejected, persistence, "")

    def _shares(self, innovations: Innovations, used: Array) -> Array:
        """Return the NIS found in and expected of the range, the bearing and the state."""
        variances = noise(self._parameters, innovations.measured[used, 0])
        rows = (2 * used[:, None] + (0, 1)).ravel()
        weight = np.linalg.inv(innovations.covariance[rows[:, None], rows])
        residual = innovations.residuals[used].ravel()
        weighted = weight @ residual
        shares = np.empty((2, 3))
        shares[0, :2] = (variances * weighted.reshape(-1, 2) ** 2).sum(axis=0)
        shares[1, :2] = (variances * weight.diagonal().reshape(-1, 2)).sum(axis=0)
        shares[:, 2] = (residual @ weighted, len(rows)) - shares[:, :2].sum(axis=1)
        return shares

    def _repeats(self, innovations: Innovations, used: Array) -> tuple[float, float]:
        """Return the product of each innovation with its landmark's last, and their mean square."""
        stds = np.sqrt(innovations.covariance.diagonal()).reshape(-1, 2)
        scaled = (innovations.residuals / stds).tolist()
        previous, product, square = self._previous, 0.0, 0.0
        self._previous = {innovations.ids[row]: scaled[row] for row in used.tolist()}
        for name in self._previous.keys() & previous.keys():
            (a, b), (c, d) = self._previous[name], previous[name]
            product += a * c + b * d
            square += (a * a + b * b + c * c + d * d) / 2
        return product, square

    def _advice(self, verb: str, factors: dict[int, float]) -> str:
        sensor = self._parameters.sensor
        stds = (("sensor.range_std", sensor.range_std), ("sensor.bearing_std", sensor.bearing_std))
        changes = [
            f"{name} from {std:.3g} to about {std * math.sqrt(max(factors[k], 0.01)):.2g}"
            for k, (name, std) in enumerate(stds)
            if k in factors
        ]
        if 0 in factors and sensor.range_std_per_metre:
            changes[0] += " (sensor.range_std_per_metre in proportion)"
        if 2 in factors and self._parameters.mode != "mapping":
            guided = self._parameters.motion.model == "guided"
            names = "guided.*_std" if guided else "motion.*_std"
            changes.append(f"the motion noise ({names})")
        advice = f"{verb} {', and '.join(changes or ['sensor.range_std and sensor.bearing_std'])}."
        if verb == "Raise":
            advice += " A wrong sensor.mount or sensor.time_offset looks the same."
        return f"{advice} 'ekf-slam tune' fits the noise to a recording."
