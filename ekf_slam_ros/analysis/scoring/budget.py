"""Where the error comes from, and what wrongly assumed noise costs (Gelb, chapter 7).

While the filter's gains stay the same, its error is a sum of independent parts, one for each source
of noise. So a world with one source alone, under the unchanged filter, shows that source's part.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.scoring.montecarlo import Case, Mean, Summary
from ekf_slam_ros.core.parameters import TABLE
from ekf_slam_ros.sim.world import World

FACTORS = (0.25, 0.5, 2.0, 4.0)
WITHOUT_NOISE = "none of these"
AS_ASSUMED = {"adapt_noise": False}
"""A study of wrongly assumed noise must not let the filter correct it."""


class Part(NamedTuple):
    """Root-mean-square errors over the seeds, in metres. Parts add in squares."""

    trajectory_error: float
    map_error: float
    final_error: float


def budget_cases(base: Case) -> dict[str, Case]:
    """Return the runs that `parts` and `sensitivity` need."""
    silent = dict.fromkeys(_sources(base.world), 0.0)
    cases = {WITHOUT_NOISE: base._replace(world=base.world.changed(silent))}
    for name, value in _sources(base.world).items():
        cases[f"only {name}"] = base._replace(world=base.world.changed({**silent, name: value}))
    for name, value in _assumed(base).items():
        row = TABLE[name]
        for factor in FACTORS:
            wrong = {name: float(np.clip(value * factor, row.low, row.high))}
            cases[f"{name} x {factor}"] = base._replace(
                parameters=base.parameters.changed(wrong, AS_ASSUMED)
            )
    return cases


def parts(base: Case, results: Mapping[str, Summary]) -> dict[str, Part]:
    """Return each source's part, the largest first, and last what is left with no noise at all."""
    rest = part_of(results[WITHOUT_NOISE])
    found = {}
    for name in _sources(base.world):
        squares = np.square(part_of(results[f"only {name}"])) - np.square(rest)
        found[name] = Part(*np.sqrt(np.maximum(squares, 0)).tolist())
    ranked = sorted(found.items(), key=lambda item: -item[1].final_error)
    return {**dict(ranked), WITHOUT_NOISE: rest}


def sensitivity(base: Case, results: Mapping[str, Summary]) -> dict[str, dict[float, Summary]]:
    """Return the result of each assumed noise at each of the `FACTORS`."""
    return {
        name: {factor: results[f"{name} x {factor}"] for factor in FACTORS}
        for name in _assumed(base)
    }


def part_of(summary: Summary) -> Part:
    """Return a case's whole error."""
    rows = [(r.trajectory_error, r.map_error, r.position_errors[-1]) for r in summary.outcomes]
    return Part(*(math.sqrt(Mean.of(column).value) for column in np.square(rows).T))


def _sources(world: World) -> dict[str, float]:
    """Return the world's sources of noise that are switched on."""
    names = [*world.noise_keys(), "sensor.range_std", "sensor.range_std_per_metre"]
    names += ["route.start_position_std", "route.start_yaw_std"]
    return _positive(world.values(), names)


def _assumed(base: Case) -> dict[str, float]:
    """Return the noise that the filter assumes."""
    names = ["sensor.range_std", "sensor.bearing_std", *base.world.noise_keys()]
    return _positive(base.parameters.values(), names)


def _positive(values: Mapping[str, object], names: list[str]) -> dict[str, float]:
    return {name: v for name in names if isinstance(v := values[name], float) and v > 0}
