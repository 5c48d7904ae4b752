"""Simulated drives as the smoother's graph, fresh from the filter."""

import functools

from worlds import shipped_world

from ekf_slam_ros.analysis.refining.building import Labels, build
from ekf_slam_ros.analysis.refining.first_pass import Witness
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.sim.simulation import simulate

SHORT = {"route.laps": 1, "sensor.rate": 4, "motion.rate": 8}


def drive(changes=None, seed=0, world="room"):
    """Return a recording that is quick to refine, and the parameters that suit it."""
    recording = simulate(shipped_world(world, SHORT | (changes or {})), seed)
    return recording, Parameters.of(recording.settings)


def graph_of(**values):
    """Return a graph of its own for each call, and its parameters."""
    graph, parameters = _built(tuple(values.items()))
    return graph.saved(), parameters


@functools.cache
def _built(values):
    recording, parameters = drive()
    witness = Witness(parameters := parameters.changed(dict(values)), None)
    _, odometer = witness.hear(recording, recording.events(parameters, witness.tally))
    return build(witness, odometer, [], Labels()), parameters
