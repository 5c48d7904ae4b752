"""Each test spoils a sound graph as a filter might have, and expects the sound one back."""

import numpy as np
import pytest
from graphs import graph_of

from ekf_slam_ros.core.geometry import Pose, transform
from ekf_slam_ros.core.mapping.constellation import UNKNOWN
from ekf_slam_ros.core.smoother import mending, paths, phantoms, retracing, solver


@pytest.fixture(scope="module")
def settled():
    graph, parameters = graph_of(use_ids=False)
    mending.smooth(graph, parameters)
    return graph, parameters


@pytest.fixture
def spoilt(settled):
    graph = settled[0].saved()
    return graph, graph.legs[0], graph.legs[0].sights[0]


def is_mended(graph, settled):
    sound, parameters = settled
    mending.smooth(graph, parameters)
    gaps = np.abs(graph.points[:, None] - sound.points).min(axis=1)
    assert len(graph.points) == len(sound.points) == 20
    assert gaps.max() < 0.03
    assert graph.sightings().sum() >= 0.995 * sound.sightings().sum()
    return True


def add(graph, points):
    return graph.add(points, *np.full((2, len(points)), UNKNOWN))


def test_doubles_are_merged(spoilt, settled):
    graph, _, sights = spoilt
    twins, matches = add(graph, graph.points[:5] + 0.1), sights.matches.copy()
    some = (matches >= 0) & (matches < 5) & (sights.detections.scans % 2 == 0)
    matches[some] = twins[matches[some]]
    sights.match(matches)
    assert is_mended(graph, settled)


def test_a_phantom_is_dropped_and_a_landmark_that_was_missed_is_added(spoilt, settled):
    graph, _, sights = spoilt
    graph.remove(np.arange(len(graph.points)) == 3)
    matches = sights.matches.copy()
    matches[[50, 200, 400]] = add(graph, np.array([1 + 1j]))
    sights.match(matches)
    assert is_mended(graph, settled)


def test_wrong_matches_are_undone(spoilt, settled):
    graph, _, sights = spoilt
    matches = sights.matches.copy()
    matches[::10] = np.random.default_rng(0).integers(20, size=len(matches[::10]))
    sights.match(matches)
    assert is_mended(graph, settled)


def open_the_loop(graph, leg, sights):
    """Bend the last third of the drive, and give it landmarks of its own."""
    first = 2 * len(leg.poses) // 3
    pivot, matches = paths.positions(leg.poses[first]), sights.matches.copy()
    shift = pivot * (1 - np.exp(0.2j))
    bend = Pose(shift.real, shift.imag, 0.2)
    leg.poses[first:] = paths.compose(np.array(bend), leg.poses[first:])
    late = (sights.stations >= first) & (matches >= 0)
    matches[late] = add(graph, transform(bend, graph.points))[matches[late]]
    sights.match(matches)
    graph.remove(graph.sightings() == 0)


def test_a_loop_that_was_left_open_is_closed(spoilt, settled):
    open_the_loop(*spoilt)
    assert len(spoilt[0].points) > 25
    assert is_mended(spoilt[0], settled)


def test_doubles_are_fleeting_and_real_landmarks_are_not(spoilt):
    graph, _, sights = spoilt
    assert not phantoms.are_fleeting(graph).any()
    busiest, matches = graph.sightings().argmax(), sights.matches.copy()
    own = np.flatnonzero(matches == busiest)
    spells = (sights.detections.t[own] - sights.detections.scan_times[0]) // phantoms.SPELL
    matches[own[spells == spells[-1]]] = add(graph, graph.points[[busiest]] + 0.3)
    sights.match(matches)
    assert np.flatnonzero(phantoms.are_fleeting(graph)).tolist() == [20]


def test_retracing_finds_the_matches_from_the_map_and_one_pose(spoilt):
    graph, leg, sights = spoilt
    right, matches = sights.matches.copy(), sights.matches.copy()
    matches[np.abs(sights.stations - len(leg.poses) / 2) > 10] = -1
    sights.match(matches)
    retracing.retrace(graph, leg, np.ones(len(graph.points)))
    assert np.mean(sights.matches == right) > 0.99


def test_a_worse_fit_than_the_given_one_is_never_returned(spoilt, settled, monkeypatch):
    graph, leg, _ = spoilt

    def harm(graph, *_, **__):
        graph.remove(np.arange(len(graph.points)) % 2 == 0)

    monkeypatch.setattr(mending, "settle", harm)
    mending.smooth(graph, settled[1])
    assert len(graph.points) == 20 and graph.legs[0] is leg
    assert solver.cost(graph) == pytest.approx(solver.cost(settled[0]))
