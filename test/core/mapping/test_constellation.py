import math

import numpy as np
import pytest

from ekf_slam_ros.core.geometry import Pose, inverse, transform
from ekf_slam_ros.core.mapping.constellation import UNKNOWN, Sky, fit_known, outstanding

MOTION = Pose(12.0, -7.0, 2.4)


def find(stars, points):
    sky, variances = Sky(stars, np.full(len(stars), UNKNOWN)), np.full(len(points), 0.05**2)
    fit = outstanding(sky.find(points, np.full(len(points), UNKNOWN), variances))
    return fit and fit._replace(log_odds=fit.log_odds - math.log(math.tau * 50 * 50))


@pytest.mark.parametrize("seed", range(10))
def test_a_constellation_is_found_despite_a_stray_and_chance_is_not(seed):
    random = np.random.default_rng(seed)
    stars = random.uniform(0, 50, (300, 2)) @ [1, 1j]
    own = np.argsort(np.abs(stars - (25 + 25j)))[:6]
    points = transform(inverse(MOTION), stars[own]) + random.normal(0, 0.05, (6, 2)) @ [1, 1j]
    fit = find(stars, np.append(points, points.mean() + 90))
    assert fit.log_odds > 5
    assert fit.targets.tolist() == own[fit.sources].tolist()
    chance = find(stars, random.uniform(0, 8, (7, 2)) @ [1, 1j])
    assert chance is None or chance.log_odds < 0


def test_a_regular_grid_gives_no_answer():
    stars = (2.0 * np.add.outer(np.arange(8), 1j * np.arange(8))).ravel()
    assert find(stars, stars[[0, 1, 2, 8, 9]]) is None


def test_known_points_are_fitted_without_the_one_that_disagrees():
    sources = np.array([0, 3, 2j, 4 + 4j])
    targets = transform(MOTION, sources) + np.array([0, 0, 0, 3])
    fit = fit_known(sources, targets, np.full(4, 0.01))
    assert fit.sources.tolist() == [0, 1, 2]
    assert fit.target_from_source == pytest.approx(MOTION)
    assert fit_known(sources[2:], targets[2:], np.full(2, 0.01)) is None
