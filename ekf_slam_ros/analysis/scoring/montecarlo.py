"""Error and consistency over many seeds (Bar-Shalom, Li and Kirubarajan, section 5.4)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.scoring.trial import SAMPLES, Outcome, Trial, run_trial
from ekf_slam_ros.analysis.workers import Mapper
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.sim.simulation import PoleFinder
from ekf_slam_ros.sim.world import World

CONFIDENCE = 0.95
POSE_SIZE = 3


class Case(NamedTuple):
    """A world, and the parameters with which it is estimated."""

    world: World
    parameters: Parameters

    @staticmethod
    def of(world: World, *layers: Mapping[str, object]) -> Case:
        """Lay values over the parameters that suit the world."""
        return Case(world, Parameters.of(world.settings(), *layers))


class Mean(NamedTuple):
    """A mean over the seeds, and half the width of its confidence interval."""

    value: float
    margin: float

    @staticmethod
    def of(samples: Iterable[float]) -> Mean:
        """Average the samples that are not NaN."""
        from scipy.special import stdtrit

        known = np.array([sample for sample in samples if not math.isnan(sample)])
        if len(known) < 2:
            return Mean(float(known[0]) if len(known) else math.nan, math.nan)
        quantile = stdtrit(len(known) - 1, (1 + CONFIDENCE) / 2)
        return Mean(float(known.mean()), float(quantile * known.std(ddof=1) / len(known) ** 0.5))


class Summary(NamedTuple):
    """One case over all seeds. Errors are in metres, and NEES is per degree of freedom."""

    trajectory_error: Mean
    unaligned_error: Mean
    """Unlike the trajectory error, this shows a turn of the whole map."""
    map_error: Mean
    final_error: Mean
    """Of the last position, without alignment."""
    nees: Mean
    last_lap_nees: Mean
    missing: Mean
    spurious: Mean
    diverged: list[int]
    """The seeds of such runs."""
    doubled: list[int]
    """The seeds of runs with more spurious landmarks than a few stray ones."""
    outcomes: list[Outcome]

    def nees_band(self) -> tuple[float, float]:
        """Return where an honest filter's mean NEES lies, even if each run's error persists."""
        from scipy.special import chdtri

        freedom = POSE_SIZE * len(self.outcomes)
        low, high = chdtri(freedom, [(1 + CONFIDENCE) / 2, (1 - CONFIDENCE) / 2]) / freedom
        return float(low), float(high)

    def verdict(self) -> str:
        """Say what the last lap's NEES shows."""
        (low, high), nees = self.nees_band(), self.last_lap_nees.value
        if math.isnan(nees):
            return "unknown"
        return "overconfident" if nees > high else "too cautious" if nees < low else "consistent"

    def over_time(self) -> tuple[Array, Array, Array]:
        """Return seconds from the start, and the RMS position error and mean NEES at each."""
        duration = np.mean([outcome.duration for outcome in self.outcomes])
        squares = _known_mean(np.array([run.position_errors**2 for run in self.outcomes]))
        nees = _known_mean(np.array([run.nees for run in self.outcomes]))
        return duration * np.arange(1, SAMPLES + 1) / SAMPLES, np.sqrt(squares), nees


def compare(
    cases: Mapping[str, Case],
    seeds: Sequence[int],
    mapper: Mapper = map,
    find_poles: PoleFinder | None = None,
    on_run: Callable[[], object] = lambda: None,
) -> dict[str, Summary]:
    """Run every case with the same seeds. `workers` gives a ``mapper`` that uses all cores."""
    # Seed by seed, so that a case that cannot run is refused at once.
    trials = [Trial(*case, seed, find_poles) for seed in seeds for case in cases.values()]
    outcomes = []
    for outcome in mapper(run_trial, trials):
        outcomes.append(outcome)
        on_run()
    return {
        name: _summarise(case.world, outcomes[index :: len(cases)])
        for index, (name, case) in enumerate(cases.items())
    }


def _summarise(world: World, outcomes: list[Outcome]) -> Summary:
    laps = max(world.route.laps, 1.0) if world.route.closed else 1.0
    nees = np.array([run.nees for run in outcomes]).T
    distances = np.array([run.position_errors for run in outcomes]).T
    strays = max(
        2, (len(world.points) + world.landmarks.count + 2 * world.landmarks.cone_pairs) // 20
    )
    return Summary(
        Mean.of(run.trajectory_error for run in outcomes),
        Mean.of(np.sqrt(_known_mean(distances**2))),
        Mean.of(run.map_error for run in outcomes),
        Mean.of(distances[-1]),
        Mean.of(_known_mean(nees)),
        Mean.of(_known_mean(nees[-math.ceil(SAMPLES / laps) :])),
        Mean.of(run.missing for run in outcomes),
        Mean.of(run.spurious for run in outcomes),
        [run.seed for run in outcomes if run.diverged],
        [run.seed for run in outcomes if run.spurious > strays],
        outcomes,
    )


def _known_mean(rows: Array) -> Array:
    """Return each column's mean without its NaNs, and without `numpy.nanmean`'s warning."""
    return np.ma.masked_invalid(rows).mean(axis=0).filled(math.nan)
