import math

import numpy as np
import pytest
from scenes import slopes

from ekf_slam_ros.core.events import Steering, Velocity
from ekf_slam_ros.core.geometry import Pose, arc
from ekf_slam_ros.core.models.motion import Step, motion_model
from ekf_slam_ros.core.parameters import Parameters


def model(**values):
    return motion_model(Parameters.of({"motion": values}))


def drive(motion, step, count):
    mean, covariance = motion.prior()
    for _ in range(count):
        mean, jacobian, noise = motion.transition(mean, step)
        covariance = jacobian @ covariance @ jacobian.T + noise
    return mean, covariance


@pytest.mark.parametrize("name", ["arc", "guided"])
@pytest.mark.parametrize("move", [(0.4, 0.1, 0.3), (-0.3, 0.05, -0.7), (0.5, 0, 0), (0, 0, 0.4)])
def test_the_jacobian_matches_central_differences(name, move):
    motion, step = model(model=name), Step(Pose(*move), 0.1)
    robot = np.array(motion.prior()[0])
    robot += np.random.default_rng(1).normal(0, 0.03, len(robot))
    robot[:3] = 1.3, -0.7, 2.1
    numeric = slopes(lambda x: motion.transition(x, step).mean, robot)
    assert motion.transition(robot, step).jacobian == pytest.approx(numeric, abs=1e-7)


def test_noise_grows_with_distance_and_angle_as_the_parameters_say():
    motion = model(self_calibrate=False, distance_std=0.1, lateral_std=0.2, drift_std=0.0)
    _, straight = drive(motion, Step(Pose(0.5, 0, 0), 0.1), 8)
    _, turning = drive(motion, Step(Pose(0, 0, 0.5), 0.1), 4)
    assert straight == pytest.approx(np.diag([0.01 * 4, 0.04 * 4, 0]))
    assert turning == pytest.approx(np.diag([0, 0, 0.05**2 * 2]))


@pytest.mark.parametrize("name", ["arc", "guided"])
def test_noise_does_not_depend_on_the_message_rate(name):
    motion = model(model=name)
    slow = drive(motion, Step(arc(0.2, 0.02, 0.02), 0.1), 30)
    fast = drive(motion, Step(arc(0.02, 0.002, 0.002), 0.01), 300)
    assert fast[0] == pytest.approx(slow[0])
    assert np.diag(fast[1]) == pytest.approx(np.diag(slow[1]), rel=0.01)


def test_the_guided_vehicle_has_the_variances_of_its_table():
    rate, radius, dt = 10.0, 0.3, 0.1
    motion = model(model="guided", wheelbase=100)
    step = Step(motion.reckon(Steering(0, rate, 0.0), dt), dt)
    noise = motion.transition(motion.prior()[0], step).noise
    along, across = radius**2 * (rate**2 * 0.02**2 + 0.1**2), (radius * rate * 0.035) ** 2
    assert np.diag(noise)[[0, 1, 3]] / dt**2 == pytest.approx([along, across, 1e-6], rel=0.01)


def test_controls_become_moves():
    quarter = Velocity(0, math.pi / 2, math.pi / 2)
    assert model().reckon(quarter, 1) == pytest.approx((1, 1, math.pi / 2))
    assert model(model="euler").reckon(quarter, 1) == pytest.approx((math.pi / 2, 0, math.pi / 2))
    # With a turning radius of 2 m, a wheel 0.5 m inside of the centre line runs at 3/4 speed.
    car = model(model="car", wheelbase=2, encoder_offset=0.5)
    assert car.reckon(Steering(0, 0.75, math.pi / 4), 1) == pytest.approx(arc(1, 0, 0.5))
