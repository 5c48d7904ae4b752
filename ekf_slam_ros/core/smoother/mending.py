"""The whole smoother: solve, learn the noise, decide again, until nothing changes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.smoother import matching, merging, noise, phantoms, retracing, solver
from ekf_slam_ros.core.smoother.graph import Graph
from ekf_slam_ros.core.smoother.sights import UNMATCHED

ROUNDS = 20
STEPS = 4  # of the solver in each round
LEARNING = 12  # rounds, after which the noise is held so that the decisions can come to rest
RETRIES = 3
SUSPECT = 0.4  # of the sightings that others get in the same places
SHYNESS = 3  # A power of that share, so that a suspect keeps only what nothing else explains.
STEADY_MATCHES = 0.001  # of the detections; borderline ones move with the noise
STEADY_OFFSET = 0.003  # s

Tick = Callable[[], object]


def smooth(graph: Graph, parameters: Parameters, tick: Tick = lambda: None) -> None:
    """Solve and mend a graph of one leg, which holds a filter's path and matches."""
    given = graph.saved()
    solver.solve(graph, solver.huber, 3 * STEPS, tolerance=1.0)
    settle(graph, parameters, tick)
    for _ in range(RETRIES):
        if not _try_retracing(graph, parameters, tick):
            break
    _keep_the_better(graph, given, parameters)
    graph.restless = phantoms.restless_names(graph)
    graph.remove(np.isin(graph.names, graph.restless))


def misfit(graph: Graph, parameters: Parameters) -> float:
    """Return a χ² that compares maps and matches under one noise.

    Beyond the solver's cost it charges for each unexplained detection, for each landmark, and for
    sightings of a landmark that is mostly missed.
    """
    gate, surprises = parameters.association.new_gate, -2 * np.log(phantoms.rates(graph))
    total = solver.cost(graph) + gate * len(graph.points)
    for _, sights in graph.sights():
        worth = sights.persistence.worth.mean() if len(sights.used) else 1.0
        strays = len(sights.matches) - len(sights.used)
        total += worth * (gate * strays + surprises[sights.matches[sights.used]].sum())
    return total


def settle(
    graph: Graph,
    parameters: Parameters,
    tick: Tick = lambda: None,
    rounds: int = ROUNDS,
    learning: int = LEARNING,
) -> bool:
    """Mend a graph that is near its minimum. Tell whether that came to an end."""
    for number in range(rounds):
        solved = solver.solve(graph, steps=STEPS, tolerance=1.0)
        before, count = _matched(graph), len(graph.points)
        change = noise.learn(solved.linear) if number < learning else 0.0
        merged = merging.merge_doubles(graph, solved.linear)
        if merged:
            solver.solve(graph, steps=STEPS, tolerance=1.0)
        shifted = _follow_time_offsets(graph)
        _match_again(graph, parameters)
        tick()
        moved = np.count_nonzero(_matched(graph) != before) > STEADY_MATCHES * len(before)
        changed = merged or shifted or moved or len(graph.points) != count
        if solved.converged and change < 1 and not changed:
            return True
    return False


def _try_retracing(graph: Graph, parameters: Parameters, tick: Tick) -> bool:
    """Retrace the drive, shy of landmarks that are often missed. Keep that if it fits better."""
    (leg,), rates = graph.legs, phantoms.rates(graph)
    if not ((rates < SUSPECT).any() and retracing.is_of_use(leg)):
        return False
    earlier, before = graph.saved(), misfit(graph, parameters)
    retracing.retrace(graph, leg, rates**SHYNESS)
    graph.remove(graph.sightings() == 0)
    solver.solve(graph, solver.huber, 6 * STEPS, tolerance=1.0)
    settle(graph, parameters, tick, rounds=STEPS, learning=0)
    if misfit(graph, parameters) > before - parameters.association.new_gate / 2:
        graph.restore(earlier)
        return False
    settle(graph, parameters, tick)
    return True


def _keep_the_better(graph: Graph, given: Graph, parameters: Parameters) -> None:
    """Go back to the graph as it was given, should that fit better under the learnt noise."""
    for (_, learnt), (_, factor) in zip(graph.factors(), given.factors(), strict=True):
        factor.adopt(learnt)
    if misfit(given, parameters) < misfit(graph, parameters):
        graph.restore(given)


def _match_again(graph: Graph, parameters: Parameters) -> None:
    matching.rematch(graph, parameters)
    if parameters.mode != "localization":
        matching.found_landmarks(graph, parameters)
        graph.remove(phantoms.are_phantoms(graph, parameters))
        matching.rematch(graph, parameters)
        graph.remove(graph.sightings() == 0)


def _follow_time_offsets(graph: Graph) -> bool:
    """Lay the poses anew where the scans turn out to have been made. Tell whether any were."""
    legs = [
        leg
        for leg in graph.legs
        if any(abs(sights.offset - sights.laid_at) > STEADY_OFFSET for sights in leg.sights)
    ]
    for leg in legs:
        times = leg.stations()
        leg.lay(times, leg.at(times))
    return bool(legs)


def _matched(graph: Graph) -> Array:
    return np.concatenate([[UNMATCHED], *(sights.matches for _, sights in graph.sights())])
