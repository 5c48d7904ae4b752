import numpy as np
import pytest
from worlds import shipped_world

from ekf_slam_ros.core.geometry import arc_lengths
from ekf_slam_ros.sim.vehicles import VEHICLES


def rates(world, dt, v, omega):
    """Return rows of the true (forward, left, turn) in each of many equal steps."""
    vehicle = VEHICLES[world.motion.model](world, np.random.default_rng(0))
    return np.array([arc_lengths(vehicle.move(0, dt, v, omega).true) for _ in range(5000)])


@pytest.mark.parametrize("dt", [0.02, 0.2])
def test_the_differential_drive_has_its_stated_errors_at_any_rate(dt):
    world, v, omega = shipped_world("room"), 2.0, 1.5
    e, steps = world.motion, rates(world, dt, v, omega)
    heading = np.sqrt(e.turn_std**2 * omega + e.drift_std**2 * v)
    stated = [e.distance_std * v**0.5, e.lateral_std * v**0.5, heading]
    assert steps.std(axis=0) / dt**0.5 == pytest.approx(stated, rel=0.04)
    means = [e.distance_scale * v, 0, e.turn_scale * omega + e.drift * v]
    assert steps.mean(axis=0) / dt == pytest.approx(means, abs=0.015)


@pytest.mark.parametrize("dt", [0.02, 0.1])
def test_the_guided_vehicle_slips_and_skids_as_its_table_says(dt):
    world = shipped_world("beacons", {"guided.wheel_radius_std": 0, "guided.radius_rate_std": 0})
    g, v, steering = world.guided, 3.0, 0.4
    forward, left, turn = rates(world, dt, v, v * np.sin(steering) / world.motion.wheelbase).T
    along, across = np.hypot(forward, left) / dt, np.arctan2(left, forward)
    rate, at_10_hz = v / g.wheel_radius, (dt / 0.1) ** 0.5
    slip = g.wheel_radius * np.hypot(rate * g.slip_std, g.wheel_rate_std)
    assert along.std() * at_10_hz == pytest.approx(slip, rel=0.04)
    skid = np.hypot(steering * g.skid_std, g.steering_std)
    assert across.std() * at_10_hz == pytest.approx(skid, rel=0.04)
    assert (along.mean(), across.mean()) == pytest.approx((v, steering), abs=0.01)
    assert turn == pytest.approx(left / world.motion.wheelbase)


def test_a_biased_gyro_turns_the_odometry_and_not_the_robot():
    world = shipped_world("ring", {"motion.gyro_bias": 0.02})
    move = VEHICLES["differential"](world, np.random.default_rng(0)).move(0, 0.5, 0.0, 0.0)
    assert (move.reported, move.true) == ((0, 0, 0.01), (0, 0, 0))
