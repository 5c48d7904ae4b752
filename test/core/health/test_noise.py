"""Noise is learnt where it was set too low, and left alone where it was not."""

import numpy as np
import pytest
import untuned_rows
from scenes import ROOM, Scene, feed

from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Scan

TRUE = {"sensor.range_std": 0.06, "sensor.bearing_std": 0.02}


def noisy(ids, seconds=20, sensor="", seed=0):
    random = np.random.default_rng(seed)

    def spoil(scan):
        ranges, bearings = (random.normal(scan[k + 1], s) for k, s in enumerate(TRUE.values()))
        return scan._replace(ranges=ranges, bearings=bearings, sensor=sensor)

    events = Scene(ids=ids).drive(seconds, 0.2, 0.2)
    return [spoil(event) if isinstance(event, Scan) else event for event in events]


def stated(share):
    return {name: share * std for name, std in TRUE.items()}


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("share", [1 / 3, 1 / 5])
def test_noise_that_was_set_too_low_is_raised_to_the_truth(share, ids):
    estimator = feed(Engine(stated(share)), noisy(ids))
    learnt = estimator.learnt_noise()
    growth = learnt.get("sensor.range_std_per_metre", 0.0) * np.abs(ROOM).mean()
    ranges = np.hypot(learnt.get("sensor.range_std", share * 0.06), growth)
    assert [ranges, learnt["sensor.bearing_std"]] == pytest.approx([*TRUE.values()], rel=0.3)
    assert estimator.landmark_count() == len(ROOM)


@pytest.mark.parametrize("share", [1, 8])
def test_noise_that_is_right_or_too_high_stays(share):
    assert feed(Engine(stated(share)), noisy(False)).learnt_noise() == {}


def test_without_adapt_noise_the_map_doubles():
    estimator = feed(Engine({**stated(1 / 5), "adapt_noise": False}), noisy(False, 10))
    assert estimator.learnt_noise() == {} and estimator.landmark_count() > len(ROOM)


def test_each_sensor_has_its_own_noise():
    estimator, variances = Engine(stated(1 / 4)), {}
    exact = [event for event in Scene().drive(10, 0.2, 0.2) if isinstance(event, Scan)]
    events = noisy(True, 10, "poor")
    for odometry, poor, good in zip(events[::2], events[1::2], exact, strict=True):
        for event in odometry, poor, good:
            name = getattr(event, "sensor", None)
            estimator.on_update = lambda fit, name=name: variances.update({name: fit.variances})
            estimator.add(event)
    assert (variances["poor"][:, 1] > 8 * variances[""][:, 1]).all()


def test_what_was_learnt_is_resumed_unless_the_user_has_stated_other_noise():
    first = feed(Engine(stated(1 / 4)), noisy(True, 10))
    assert first.learnt_noise()
    assert Engine(stated(1 / 4), first.snapshot()).learnt_noise() == first.learnt_noise()
    assert Engine(TRUE, first.snapshot()).learnt_noise() == {}


@pytest.mark.parametrize("seed", [60, 61])
def test_bearings_that_worsen_in_turns_double_no_pole(seed):
    assert untuned_rows.miscount(untuned_rows.jittery_lidar, seed) == 0
