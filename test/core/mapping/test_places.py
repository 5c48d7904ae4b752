"""Finding young landmarks among old ones, from points and a covariance alone."""

import numpy as np
import pytest

from ekf_slam_ros.core.geometry import Pose, inverse, transform
from ekf_slam_ros.core.mapping import leaps, places
from ekf_slam_ros.core.mapping.constellation import UNKNOWN
from ekf_slam_ros.core.mapping.view import View

VARIANCE = 0.03**2
IRREGULAR = np.random.default_rng(1).uniform(-4, 4, (8, 2)) @ [1, 1j]
SQUARE = np.array([2, 2j, -2, -2j])


def patch(points, first):
    count = len(points)
    columns = np.full(count, UNKNOWN), np.full(count, VARIANCE), points + 3, np.full(count, -1 + 0j)
    return places.Patch(first + np.arange(count), points, *columns)


def sides(young, old, drift):
    """Return both patches, and their pairing. The young share a drift of so many metres."""
    points = np.concatenate([old, young])

    def pair(ours, theirs):
        count = len(ours)
        covariance = 1e-5 * np.eye(3 + 4 * count)
        shared = np.kron(np.ones((count, count)), drift**2 * np.eye(2))
        covariance[3 : 3 + 2 * count, 3 : 3 + 2 * count] += shared
        return leaps.Pairs(points[ours], points[theirs], covariance, np.full(count, VARIANCE), 0j)

    return patch(young, len(old)), patch(old, 0), pair


def ask(young, old, drift, causes):
    ours, theirs, pair = sides(young, old, drift)
    view = View(0, 0.0, 0.5, 6.0, -1.0, 1.0, 100, 4.0)
    allowed, doubts = np.ones((len(young), len(old)), bool), np.full(len(old), drift**2)
    return places.by_shape(
        places.Question(ours, theirs, ours, allowed, doubts, view, causes, places.ODDS, pair)
    )


def test_a_drift_that_the_filter_expects_closes_a_loop():
    answer = ask(IRREGULAR[:5] + 0.8, IRREGULAR, 0.5, places.USUAL)
    assert (answer.young - len(IRREGULAR)).tolist() == answer.old.tolist()
    assert len(answer.old) == 5 and not answer.broken


def test_a_leap_that_no_drift_explains_breaks_the_odometry():
    carried = Pose(6, -3, 2)
    answer = ask(transform(inverse(carried), IRREGULAR[:6]), IRREGULAR, 0.05, places.AFTER_MISHAP)
    assert answer.broken and answer.motion == pytest.approx(carried, abs=1e-6)


def test_a_pattern_that_fits_in_several_ways_waits():
    assert ask(SQUARE * np.exp(0.7j) + 9, SQUARE, 0.05, places.NOWHERE) is None


@pytest.mark.parametrize("seed", range(5))
def test_other_ground_fits_nowhere(seed):
    other = np.random.default_rng(seed + 2).uniform(-4, 4, (6, 2)) @ [1, 1j]
    assert ask(other, IRREGULAR, 0.05, places.AFTER_MISHAP) is None


def test_a_lost_robot_is_found_by_one_id_only_if_that_is_exactly_in_its_place():
    def by_one(gap, drift):
        ours, theirs, pair = sides(np.array([3 + gap]), np.array([3 + 0j]), drift)
        return places.by_ids(ours, theirs, True, False, pair)

    assert by_one(0.1j, 0.1) and not by_one(0.9j, 0.3)


def test_one_id_moves_the_robot_only_as_far_as_a_slip_can():
    def by_one(gap, may_slip):
        ours, theirs, pair = sides(np.array([3 + gap]), np.array([3 + 0j]), 0.01)
        return places.by_ids(ours, theirs, False, may_slip, pair)

    assert by_one(0.5j, True).broken
    assert by_one(0.5j, False) is None and by_one(4 + 0j, True) is None
