import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ekf_slam_ros.core.mapping import association
from ekf_slam_ros.core.mapping.association import NONE
from ekf_slam_ros.core.models.sightings import Expected

NOISE = np.array([0.05, 0.01]) ** 2
GATE, CHANCE = 13.8, -6.0


def problem(measured, expected, heading_std):
    """Return the pairings and the joint covariance, where only the heading is uncertain."""
    measured, expected = np.array(measured, float), np.array(expected, float)
    turn = np.tile([0, heading_std], len(expected))
    joint = np.outer(turn, turn)
    pairings = association.pair_up(
        (measured, np.tile(NOISE, (len(measured), 1))),
        Expected(expected, np.tile(joint[:2, :2], (len(expected), 1, 1))),
        np.full((len(measured), len(expected)), CHANCE),
        None,
        np.ones(len(expected), bool),
    )
    return pairings, lambda chosen: joint[: 2 * len(chosen), : 2 * len(chosen)]


def match(*arguments):
    pairings, joint = problem(*arguments)
    return association.jointly_likely(pairings, GATE, joint).tolist()


def test_the_whole_scan_overrules_the_nearest_neighbour():
    expected = [(5, 0.0), (5, 0.2), (5, 0.5)]
    measured = [(5, 0.17), (5, 0.37), (5, 0.67)]
    assert association.most_likely(problem(measured, expected, 0.1)[0], GATE)[0] == 1
    assert match(measured, expected, 0.1) == [0, 1, 2]


def test_a_detection_halfway_between_two_landmarks_is_skipped():
    assert match([(5, 0.1), (9, 2.0)], [(5, 0.0), (5, 0.2)], 0.1) == [NONE, NONE]


def test_two_detections_never_share_a_landmark():
    measured, expected = [(5, 0.03), (5, 0.001)], [(5, 0.0)]
    assert match(measured, expected, 0.001) == [NONE, 0]
    assert association.most_likely(problem(measured, expected, 0.001)[0], GATE).tolist() == [
        NONE,
        0,
    ]


def test_a_scan_larger_than_the_search_is_matched_only_where_it_is_right():
    expected = np.column_stack(
        [np.full(120, 5.0), np.sort(np.random.default_rng(0).uniform(-3, 3, 120))]
    )
    found = np.array(match(expected + np.array([0, 0.02]), expected, 0.02))
    matched = found != NONE
    assert matched.sum() >= 10
    assert (found[matched] == np.flatnonzero(matched)).all()


@pytest.mark.parametrize("seed", range(20))
def test_each_match_is_the_one_that_exhaustive_search_finds(seed):
    random = np.random.default_rng(seed)
    expected = random.uniform([4.9, 0], [5.1, 0.6], (4, 2))
    measured = random.normal(expected[:3], NOISE**0.5) + np.array([0, random.normal(0, 0.1)])

    def score(choice):
        rows = [i for i, j in enumerate(choice) if j != NONE]
        if not rows or len({choice[i] for i in rows}) < len(rows):
            return -np.inf
        residual = (measured[rows] - expected[[choice[i] for i in rows]]).ravel()
        turn = np.tile([0, 0.1], len(rows))
        covariance = np.outer(turn, turn) + np.diag(np.tile(NOISE, len(rows)))
        return multivariate_normal.logpdf(residual, cov=covariance) - CHANCE * len(rows)

    best = max(itertools.product([NONE, 0, 1, 2, 3], repeat=3), key=score)
    assert all(
        ours in (NONE, theirs)
        for ours, theirs in zip(match(measured, expected, 0.1), best, strict=True)
    )
