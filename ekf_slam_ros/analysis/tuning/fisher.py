"""One step towards the most likely noise and time offset, by Fisher scoring.

The innovations' covariance is nearly linear in the noise variances, so the step is taken in
variances, and a few steps suffice. A weak prior holds what the data leave open at its first value.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.tuning.likelihood import Surprises, score
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import TABLE

Values = dict[str, float]

OFFSET = "sensor.time_offset"
NUDGE = 1e-5  # of a variance, or seconds
# Each pair is for the logarithm of a noise, and for the offset in seconds.
LONGEST_STEP = math.log(5), 0.2
PRIOR_STD = math.log(5), 0.5
NEGLIGIBLE = 0.05, 0.005


class Improvement(NamedTuple):
    """Better values, and how well the data fix them."""

    values: Values
    errors: Values
    """Standard errors: of a noise's logarithm, or of the offset in seconds."""
    ceilings: Values
    """How far each noise could rise alone before the data would object."""
    size: float
    """The largest change, in standard errors or in what is `NEGLIGIBLE`."""


def nudged(values: Values) -> list[Values]:
    """Return the values whose replays `improve` needs: these, and then each one nudged in turn."""
    more = {n: v + NUDGE if n == OFFSET else v * math.sqrt(1 + NUDGE) for n, v in values.items()}
    return [values, *({**values, name: more[name]} for name in values)]


def improve(
    values: Values, prior: Values, replays: list[Surprises], share: float = 1.0
) -> Improvement:
    """Go a share of the way to where the quadratic model of the posterior peaks."""
    from scipy.optimize import minimize

    gradient, information = score(replays[0], replays[1:], NUDGE)
    kind = np.array([name == OFFSET for name in values], int)
    away = [v - prior[n] if n == OFFSET else math.log(v / prior[n]) for n, v in values.items()]
    pull, limits = np.take(PRIOR_STD, kind) ** -2, np.take(LONGEST_STEP, kind)

    def slopes(step: Array) -> Array:
        return np.where(kind, 1.0, 2 * np.exp(2 * step))

    def cost(step: Array) -> tuple[float, Array]:
        change = np.where(kind, step, np.expm1(2 * step))
        bend = information @ change
        value = change @ (gradient + bend / 2) + pull @ (away + step) ** 2 / 2
        return value, slopes(step) * (gradient + bend) + pull * (away + step)

    bounds, options = np.column_stack([-limits, limits]), {"ftol": 1e-12}
    step = minimize(cost, np.zeros(len(kind)), jac=True, bounds=bounds, options=options).x
    curvature = information * np.outer(slopes(step), slopes(step)) + np.diag(pull)
    errors = np.sqrt(np.linalg.inv(curvature).diagonal())
    size = float((np.abs(step) / np.maximum(errors, np.take(NEGLIGIBLE, kind))).max())

    old = np.array(list(values.values()))
    new = np.where(kind, old + share * step, old * np.exp(share * step))
    ceilings = np.sqrt(new**2 + 2 * old**2 / np.sqrt(np.maximum(information.diagonal(), 1e-30)))
    named = (dict(zip(values, row.tolist(), strict=True)) for row in (new, errors, ceilings))
    return Improvement(within_bounds(next(named)), next(named), next(named), size)


def within_bounds(values: Values) -> Values:
    """Return the nearest values that the parameter table allows, with room for a nudge."""
    limits = {name: (TABLE[name].low, 0.99 * (TABLE[name].high or math.inf)) for name in values}
    return {name: float(np.clip(value, *limits[name])) for name, value in values.items()}
