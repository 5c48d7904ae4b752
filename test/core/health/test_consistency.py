import math
import pickle
import re

import numpy as np
import pytest

from ekf_slam_ros.core.estimates import Innovations
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.health.consistency import (
    CONSISTENT,
    OVERCONFIDENT,
    TOO_CAUTIOUS,
    UNKNOWN,
    Judge,
)
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.sim.simulation import simulate
from ekf_slam_ros.sim.world import World

STDS = np.array([Parameters().sensor.range_std, Parameters().sensor.bearing_std])
MOTION = ["motion.distance_std", "motion.lateral_std", "motion.turn_std", "motion.drift_std"]


@pytest.fixture(scope="module")
def recording():
    return simulate(World.of(read_yaml(locate("world", "room"))).changed({"route.laps": 1}), 0)


def judged(recording, names, factor, adapt=True):
    true = Parameters.of(recording.settings, {"adapt_noise": adapt})
    parameters = true.changed({name: true.values()[name] * factor for name in names})
    estimator, judge = Engine(parameters), Judge(parameters)
    estimator.on_update = judge.add
    for event in recording.events(parameters, estimator.tally):
        estimator.add(event)
    return judge.verdict()


def scan(sigmas, ids=range(4), used=True):
    """Return innovations of so many standard deviations, from an exactly known state."""
    count, variances = len(ids), np.tile(STDS**2, len(ids))
    measured, flags = np.ones((count, 2)), np.full(count, used)
    return Innovations(0, list(ids), measured, sigmas * STDS, np.diag(variances), flags, 0)


def white(count, scale=1.0):
    return map(scan, np.random.default_rng(0).normal(0, scale, (count, 4, 2)))


def fed(judge, scans):
    for innovations in scans:
        judge.add(innovations)
    return judge.verdict()


def test_the_true_noise_is_consistent(recording):
    verdict = judged(recording, [], 1)
    assert (verdict.state, verdict.advice) == (CONSISTENT, "")
    assert verdict.nis == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("factor", "state"), [(0.5, OVERCONFIDENT), (3, TOO_CAUTIOUS)])
@pytest.mark.parametrize("name", ["sensor.range_std", "sensor.bearing_std"])
def test_the_one_wrong_noise_is_named_with_a_better_value(recording, name, factor, state):
    verdict = judged(recording, [name], factor)
    assert verdict.state == state
    assert re.findall(r"\S+_std", verdict.advice) == [name]
    advised = float(re.search(r"to (?:about|at least) ([\d.]+\d)", verdict.advice)[1])
    assert advised == pytest.approx(Parameters.of(recording.settings).values()[name], rel=0.25)


def test_odometry_that_is_trusted_too_much_is_named(recording):
    verdict = judged(recording, MOTION, 0.2, adapt=False)
    assert verdict.state == OVERCONFIDENT
    assert verdict.advice.startswith("Raise the motion noise")


def test_a_few_detections_are_not_judged():
    assert fed(Judge(Parameters()), white(5, scale=3)).state == UNKNOWN


def test_outliers_are_borne_but_not_wholesale_rejection():
    outlier = scan(np.full((4, 2), 100), used=False)
    assert fed(Judge(Parameters()), [*white(200), *[outlier] * 10]).state == CONSISTENT
    assert fed(Judge(Parameters()), [outlier] * 50).state == OVERCONFIDENT


def test_a_rejected_detection_in_a_large_scan_does_not_count_towards_the_nis():
    sigmas = np.ones((50, 2))
    sigmas[::25] = 100
    large = scan(sigmas, range(50))._replace(used=sigmas[:, 0] < 100)
    assert fed(Judge(Parameters()), [large] * 3)[1:3] == pytest.approx((1, 0.04))


def test_errors_that_repeat_excuse_a_low_nis():
    small = list(white(400, scale=0.4))
    assert fed(Judge(Parameters()), small).state == TOO_CAUTIOUS
    assert fed(Judge(Parameters()), [one for one in small for _ in range(5)]).state == CONSISTENT


def test_a_short_memory_follows_a_change():
    scans = [one._replace(t=k / 2) for k, one in enumerate([*white(500, scale=2), *white(500)])]
    assert fed(Judge(Parameters()), scans).state == OVERCONFIDENT
    assert fed(Judge(Parameters(), memory=300), scans).state == CONSISTENT


def test_a_short_memory_takes_only_a_sample_of_a_fast_sensor():
    judge = Judge(Parameters(), memory=300)
    before = fed(judge, white(100))
    assert fed(judge, (one._replace(t=1.0) for one in white(100, scale=3))) == before
    assert fed(judge, (one._replace(t=5.0) for one in white(1, scale=3))).nis > before.nis


def test_empty_and_broken_scans_change_nothing():
    judge, sound = Judge(Parameters()), scan(np.ones((4, 2)))
    before = fed(judge, white(100))
    broken = [scan(np.full((4, 2), math.nan)), sound._replace(covariance=np.zeros((8, 8)))]
    assert fed(judge, [scan(np.ones((0, 2)), ids=[]), *broken]) == before


def test_memory_does_not_grow_with_new_landmarks():
    judge = Judge(Parameters())
    fed(judge, (scan(np.ones((10, 2)), range(i, i + 10)) for i in range(0, 10_000, 10)))
    assert len(pickle.dumps(judge)) < 40_000
