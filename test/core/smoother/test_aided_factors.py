"""The derivatives of the factors for other measurements."""

import numpy as np
import pytest
from graphs import drive

from ekf_slam_ros.analysis.refining.building import Labels, build
from ekf_slam_ros.analysis.refining.first_pass import Witness
from ekf_slam_ros.core.smoother import solver


@pytest.mark.parametrize(("world", "laps"), [("uwb", 0.25), ("bearings", 0.3), ("park", 0.1)])
def test_the_jacobian_is_that_of_the_residuals(world, laps):
    recording, parameters = drive({"route.laps": laps}, world=world)
    witness = Witness(parameters, None)
    _, odometer = witness.hear(recording, recording.events(parameters, witness.tally))
    graph, random = build(witness, odometer, [], Labels()), np.random.default_rng(0)
    assert len(graph.points)
    start, direction = graph.vector(), 1e-7 * random.standard_normal(len(graph.vector()))
    linear, ends = solver.linearise(graph, solver.squared), []
    for sign in (1, -1):
        graph.assign(start + sign * direction)
        ends.append(solver.linearise(graph, solver.squared).residuals)
    assert linear.jacobian @ direction == pytest.approx(np.subtract(*ends) / 2, rel=1e-3, abs=1e-8)
