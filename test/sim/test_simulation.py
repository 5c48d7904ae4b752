import math

import numpy as np
import pytest
from worlds import events_of, shipped_world

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import between
from ekf_slam_ros.files.shipped import shipped
from ekf_slam_ros.messages.poles import poles
from ekf_slam_ros.sim.simulation import Simulation, simulate
from ekf_slam_ros.sim.world import World

QUIET = {f"motion.{name}_std": 0 for name in ("distance", "lateral", "turn", "drift")}


def ranges_of(recording):
    return np.concatenate([e.ranges for e in events_of(recording) if isinstance(e, Scan)])


def test_a_seed_gives_one_run_and_another_seed_another():
    world = shipped_world("loop", {"route.laps": 0.1})
    first, again, other = (simulate(world, seed) for seed in (3, 3, 4))
    assert np.array_equal(first.truth.poses, again.truth.poses)
    assert np.array_equal(ranges_of(first), ranges_of(again))
    assert first.truth.landmarks != other.truth.landmarks


def test_changing_the_sensor_leaves_the_path_and_the_landmarks():
    world = shipped_world("loop", {"route.laps": 0.1})
    first, second = simulate(world).truth, simulate(world.changed({"sensor.clutter": 5})).truth
    assert np.array_equal(first.poses, second.poses)
    assert first.landmarks == second.landmarks


@pytest.mark.parametrize("name", shipped("world"))
def test_the_robot_follows_the_spline_through_every_waypoint(name):
    world = shipped_world(name, {"route.laps": 1})
    poses = simulate(world, 1, poles).truth.poses
    path = poses[:, 1] + 1j * poses[:, 2]
    for x, y, *_ in world.waypoints:
        assert np.abs(path - complex(x, y)).min() < 0.3 * world.route.lookahead
    assert np.abs(np.diff(path)).sum() == pytest.approx(world.spline().length, rel=0.12)


def test_the_speed_follows_its_profile_within_the_acceleration():
    waypoints = [[0, 0, 3], [20, 0, 3], [40, 0, 1], [60, 0, 1]]
    world = World.of({"waypoints": waypoints, "route.closed": False, **QUIET})
    t, x, _, _ = simulate(world).truth.poses.T
    speed = np.diff(x) / np.diff(t)
    assert np.interp([15, 30, 50], x[1:], speed) == pytest.approx([3, 2, 1], abs=0.05)
    assert np.diff(speed).max() <= world.route.acceleration / world.motion.rate + 1e-9
    assert x[-1] == pytest.approx(60, abs=0.05)


def test_a_command_takes_over_from_the_route():
    simulation = Simulation(shipped_world("ring", QUIET))
    start = simulation.step().truth
    simulation.command(1.0, math.pi / 4)
    simulation.command(math.nan, 0.0)
    end = [simulation.step() for _ in range(round(2 / simulation.dt))][-1].truth
    assert between(start, end) == pytest.approx((4 / math.pi, 4 / math.pi, math.pi / 2))
    assert not simulation.finished


def test_detections_arrive_late_and_bear_shifted_stamps():
    changes = {"sensor.latency": 0.2, "sensor.time_offset": -0.05}
    simulation = Simulation(shipped_world("room", changes))
    ticks = [simulation.step() for _ in range(50)]
    ages = [tick.t - scan.t for tick in ticks for scan in tick.scans]
    assert ages == pytest.approx([0.15] * 22)


def test_cones_stand_on_both_sides_with_their_colours():
    scans = [e for e in events_of(simulate(shipped_world("cones"))) if isinstance(e, Scan)]
    near = [
        (bearing > 0, signature)
        for scan in scans
        for distance, bearing, signature in zip(*scan[1:3], scan.signatures, strict=True)
        if distance < 3
    ]
    assert np.mean([left == (signature == 0) for left, signature in near]) > 0.98
    assert all(scan.ids is None for scan in scans)
