import numpy as np
import pytest
from graphs import graph_of

from ekf_slam_ros.core.geometry import fit_rigid, transform
from ekf_slam_ros.core.smoother import noise, solver, uncertainty
from ekf_slam_ros.core.smoother.elimination import STRETCH


def test_the_jacobian_is_that_of_the_residuals():
    graph, _ = graph_of()
    graph.legs[0].sights[0].calibration.release("range_scale", 0.02)
    random = np.random.default_rng(0)
    start = graph.vector() + 0.01 * random.standard_normal(len(graph.vector()))
    graph.assign(start)
    jacobian = solver.linearise(graph, solver.squared).jacobian
    # Some of the poses and the landmarks, and all of the calibration.
    for column in [*random.integers(len(start), size=12), *range(len(start) - 18, len(start))]:
        ends = []
        for nudge in (-1e-6, 1e-6):
            graph.assign(start + nudge * (np.arange(len(start)) == column))
            ends.append(solver.linearise(graph, solver.squared).residuals)
        slopes = jacobian[:, column].toarray().ravel()
        gap = (ends[1] - ends[0]) / 2e-6 - slopes
        assert np.abs(gap).max() < 0.02 * np.abs(slopes).max(), column


def test_the_marginals_are_blocks_of_the_inverse():
    graph, _ = graph_of()
    linear = solver.solve(graph).linear
    matrix = (linear.jacobian.T @ linear.jacobian).toarray()
    inverse, found = np.linalg.inv(matrix), uncertainty.marginals(graph, linear)
    assert graph.pose_count > STRETCH  # So that the chain is cut.
    for k, block in enumerate(found.poses[0]):
        expected = inverse[3 * k : 3 * k + 3, 3 * k : 3 * k + 3]
        assert block == pytest.approx(expected, rel=1e-3, abs=1e-9)
    for block, at in zip(found.points, graph.columns(np.arange(len(graph.points))), strict=True):
        assert block == pytest.approx(inverse[np.ix_(at, at)], rel=1e-3, abs=1e-9)


def test_a_poor_start_reaches_the_same_minimum_and_a_search_cut_short_says_so():
    graph, _ = graph_of()
    best = solver.solve(graph)
    graph.legs[0].poses[1:] += np.random.default_rng(0).normal(0, 0.1, (graph.pose_count - 1, 3))
    before, hasty = solver.cost(graph), solver.solve(graph, steps=1)
    assert best.converged and not hasty.converged and hasty.cost < before
    solver.solve(graph, solver.huber)
    assert solver.solve(graph).cost == pytest.approx(best.cost, abs=0.1)


def test_wrong_matches_hardly_move_the_map():
    moved = []
    for loss in (solver.cauchy, solver.squared):
        graph, _ = graph_of()
        solver.solve(graph)
        (sights,), right = graph.legs[0].sights, graph.points.copy()
        matches = sights.matches.copy()
        matches[::20] = (matches[::20] + 7) % len(right)
        sights.match(matches)
        solver.solve(graph, loss, steps=10)
        moved.append(np.abs(transform(fit_rigid(graph.points, right), graph.points) - right).max())
    assert moved[0] < min(0.1, moved[1] / 5)


def test_the_noise_is_learnt_from_three_times_off():
    graph, _ = graph_of(**{"sensor.range_std": 0.15, "sensor.bearing_std": 0.06})
    for _ in range(5):
        noise.learn(solver.solve(graph).linear)
    learnt = graph.legs[0].sights[0].noise
    assert learnt["sensor.range_std"] == pytest.approx(0.05, rel=0.2)
    assert learnt["sensor.bearing_std"] == pytest.approx(0.02, rel=0.15)
