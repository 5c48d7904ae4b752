import numpy as np
import pytest
from worlds import events_of, shipped_world

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import wrap
from ekf_slam_ros.messages.poles import poles
from ekf_slam_ros.sim.simulation import Simulation, simulate
from ekf_slam_ros.sim.world import World


def sensor_at(truth, mount, t):
    """Return the sensor's true position, as a complex number, and its heading."""
    times, x, y, yaw = truth.poses.T
    heading = np.interp(t, times, np.unwrap(yaw))
    lever = complex(*mount[:2]) * np.exp(1j * heading)
    return np.interp(t, times, x + 1j * y) + lever, heading + mount[2]


def sightings(world):
    """Return t, id, true range and bearing, and the errors of both, for each true detection."""
    recording = simulate(world)
    scans = [event for event in events_of(recording) if isinstance(event, Scan)]
    rows = np.array([(s.t, *row) for s in scans for row in zip(*s[1:4], strict=True)])
    t, ranges, bearings, ids = rows[rows[:, 3] >= 0].T
    origin, heading = sensor_at(recording.truth, world.sensor.mount, t)
    marks = np.array([complex(*recording.truth.landmarks[int(i)]) for i in ids])
    true = (marks - origin) * np.exp(-1j * heading)
    return t, ids, abs(true), np.angle(true), ranges - abs(true), wrap(bearings - np.angle(true))


def test_detections_have_the_stated_noise_range_and_field_of_view():
    changes = {"sensor.mount": [0.3, -0.2, 0.5], "sensor.range_std_per_metre": 0.02}
    _, _, ranges, bearings, range_errors, bearing_errors = sightings(shipped_world("room", changes))
    assert 4.99 < ranges.max() <= 5
    assert 0.99 < abs(bearings).max() <= 1
    assert (range_errors / np.hypot(0.05, 0.02 * ranges)).std() == pytest.approx(1, abs=0.05)
    assert np.sqrt(np.mean(bearing_errors**2)) == pytest.approx(0.02, rel=0.05)


def test_misses_and_clutter_come_at_their_rates():
    def ids(changes):
        events = events_of(simulate(shipped_world("loop", {"sensor.ids": True, **changes})))
        scans = [event.ids for event in events if isinstance(event, Scan)]
        return np.concatenate(scans), len(scans)

    (seen, scans), (all_in_view, _) = ids({}), ids({"sensor.misses": 0, "sensor.clutter": 0})
    assert (seen >= 0).sum() / len(all_in_view) == pytest.approx(0.8, abs=0.02)
    assert (seen < 0).sum() / scans == pytest.approx(1, abs=0.1)


def test_errors_persist_for_the_correlation_time():
    t, ids, _, _, errors, _ = sightings(shipped_world("room", {"sensor.correlation_time": 0.5}))
    order = np.lexsort((t, ids))
    t, errors = t[order], errors[order]
    next_scan = np.isclose(np.diff(t), 0.1)
    correlation = np.corrcoef(errors[:-1][next_scan], errors[1:][next_scan])[0, 1]
    assert correlation == pytest.approx(np.exp(-0.1 / 0.5), abs=0.04)
    assert errors.std() == pytest.approx(0.05, rel=0.12)


def test_the_radar_stamps_each_beacon_when_the_beam_passes_it():
    exact = {"sensor.range_std": 0, "sensor.bearing_std": 0, "route.laps": 0.5}
    t, ids, _, bearings, range_errors, _ = sightings(shipped_world("beacons", exact))
    assert abs(wrap(bearings - 2 * 2 * np.pi * t)).max() < 1e-3
    assert abs(range_errors).max() < 0.01
    assert len(np.unique(t)) == len(t)
    assert np.median(np.diff(t[ids == 0])) == pytest.approx(0.5, abs=0.02)


def test_lidar_beams_end_on_the_nearest_pole_or_wall():
    scene = {"points": [[2, 0], [6, 0]], "walls": [[4, -9, 4, 9]], "landmarks.radius": 0.25}
    lidar = {"model": "lidar", "range_std": 0, "beams": 360}
    route = {"waypoints": [[0, 0], [1, 0]], "route.closed": False}
    simulation = Simulation(World.of({**route, **scene, "sensor": lidar}))
    simulation.command(0, 0)
    sweep = next(scan for _ in range(9) for scan in simulation.step().scans)
    ahead, slanted, behind = sweep.ranges[[180, 225, 0]]
    assert (ahead, slanted, behind) == pytest.approx((1.75, 4 * 2**0.5, np.inf))


def test_the_poles_in_a_moving_lidars_scans_are_where_they_stand():
    world = shipped_world("poles", {"route.laps": 1})
    recording = simulate(world, 0, poles)
    marks = np.array([complex(*point) for point in recording.truth.landmarks.values()])
    found = []
    for scan in (event for event in events_of(recording) if isinstance(event, Scan)):
        origin, heading = sensor_at(recording.truth, scan.mount, scan.t + scan.delays)
        found.extend(origin + scan.ranges * np.exp(1j * (heading + scan.bearings)))
    distances = np.abs(np.array(found)[:, None] - marks)
    assert set(distances.argmin(axis=1)) == set(range(len(marks)))
    assert distances.min(axis=1).max() < 0.1  # So no wall or corner was taken for a pole.
    assert np.sqrt(np.mean(distances.min(axis=1) ** 2)) < 0.015
