"""The smoother's solver beside GTSAM's Levenberg-Marquardt.

Both get the same measurements and noise, plain least squares with no calibration, and the filter's
run as their start. GTSAM's graph scores both answers. Building the problem is not timed.
"""

from __future__ import annotations

from time import process_time
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.analysis.refining.building import Labels, build
from ekf_slam_ros.analysis.refining.first_pass import Witness
from ekf_slam_ros.cli.common import laid_over
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.smoother import paths, solver
from ekf_slam_ros.core.smoother.factors import EXACT
from ekf_slam_ros.core.smoother.graph import Graph


class Finish(NamedTuple):
    """Half the sum of the squared residuals, and the CPU time."""

    error: float
    seconds: float


def race(recording: Recording) -> tuple[Finish, Finish]:
    """Return how our solver and GTSAM's did."""
    import gtsam

    parameters = laid_over(recording, [{"motion.self_calibrate": False}])
    witness = Witness(parameters, None)
    _, odometer = witness.hear(recording, recording.events(parameters, witness.tally))
    graph = build(witness, odometer, [], Labels())
    for _, factor in graph.factors():
        for name in factor.calibration.names:
            factor.calibration.hold(name)
    graph.legs[0].lay(graph.legs[0].times, graph.legs[0].poses)
    factors, guess = _factors(graph), _values(graph)

    start = process_time()
    solver.solve(graph, solver.squared, steps=100)
    middle = process_time()
    answer = gtsam.LevenbergMarquardtOptimizer(factors, guess).optimize()
    end = process_time()
    return (
        Finish(factors.error(_values(graph)), middle - start),
        Finish(factors.error(answer), end - middle),
    )


def _factors(graph: Graph) -> Any:
    import gtsam
    from gtsam.symbol_shorthand import L, X

    (leg,), factors = graph.legs, gtsam.NonlinearFactorGraph()
    (sights,), sigmas = leg.sights, gtsam.noiseModel.Diagonal.Sigmas
    assert leg.steps is not None
    factors.add(gtsam.PriorFactorPose2(X(0), gtsam.Pose2(), sigmas(np.full(3, EXACT))))
    twists, covariances = leg.steps.believed()
    for k, (move, covariance) in enumerate(zip(paths.arcs(twists), covariances, strict=True)):
        # Ours is the noise of the twist. GTSAM's is that of the move's end, in the frame there.
        back, chord = np.exp(-0.5j * move[2]), complex(*move[:2])
        shifts = np.array([back, 1j * back, 0.5j * chord * back**2])
        by_twist = np.array([shifts.real, shifts.imag, [0, 0, 1]])
        noise = gtsam.noiseModel.Gaussian.Covariance(by_twist @ covariance @ by_twist.T)
        factors.add(gtsam.BetweenFactorPose2(X(k), X(k + 1), gtsam.Pose2(*move), noise))
    for k in sights.used.tolist():
        (distance, bearing), noise = sights.detections.values[k], sigmas(sights.stds[k, ::-1])
        keys = X(int(sights.stations[k])), L(int(sights.matches[k]))
        factors.add(gtsam.BearingRangeFactor2D(*keys, gtsam.Rot2(bearing), distance, noise))
    return factors


def _values(graph: Graph) -> Any:
    import gtsam
    from gtsam.symbol_shorthand import L, X

    values = gtsam.Values()
    for k, pose in enumerate(graph.legs[0].poses):
        values.insert(X(k), gtsam.Pose2(*pose))
    for k, point in enumerate(graph.points):
        values.insert(L(k), np.array([point.real, point.imag]))
    return values
