"""The whole smoother: solve, learn the noise, decide again, until nothing changes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.smoother import matching, merging, noise, phantoms, solver
from ekf_slam_ros.core.smoother.graph import Graph
from ekf_slam_ros.core.smoother.sights import UNMATCHED

ROUNDS = 20
STEPS = 4  # of the solver in each round
LEARNING = 12  # rounds, after which the noise is held so that the decisions can come to rest
STEADY_MATCHES = 0.001  # of the detections; borderline ones move with the noise
STEADY_OFFSET = 0.003  # s

Tick = Callable[[], object]


def smooth(graph: Graph, parameters: Parameters, tick: Tick = lambda: None) -> None:
    """Solve and mend a graph that holds a filter's path and matches."""
    solver.solve(graph, solver.huber, 3 * STEPS, tolerance=1.0)
    settle(graph, parameters, tick)
    graph.restless = phantoms.restless_names(graph)
    graph.remove(np.isin(graph.names, graph.restless))


def settle(
    graph: Graph, parameters: Parameters, tick: Tick = lambda: None, rounds: int = ROUNDS
) -> bool:
    """Mend a graph that is near its minimum. Tell whether that came to an end."""
    for number in range(rounds):
        solved = solver.solve(graph, steps=STEPS, tolerance=1.0)
        before, count = _matched(graph), len(graph.points)
        change = noise.learn(solved.linear) if number < LEARNING else 0.0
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
