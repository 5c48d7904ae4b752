"""A simulated lidar's messages, as drivers of either kind send them."""

import math

import numpy as np
import ros_messages as ros
from worlds import shipped_world

from ekf_slam_ros.messages.detectors import LASER_SCAN
from ekf_slam_ros.sim.simulation import Simulation

SETTINGS = {"scan.pole_radius": 0.08, "sensor.range_std": 0.03, "sensor.bearing_std": 0.015}


def weaving(t):
    """Turn at up to 1.5 rad/s either way, and stay near the start."""
    return 0.3 * math.cos(0.9 * t), 1.5 * math.sin(0.7 * t)


def spinning(t):
    return 0.0, 1.5


def lidar_run(backward, seed=0, rate=5.5, seconds=8, steer=weaving, poles=10, **changes):
    """Return the messages of a drive among random poles, and those poles as complex points.

    The simulated lidar turns to the left. In a mirror it turns to the right, and then its ranges
    are listed from last to first, as an RPLIDAR's are.
    """
    random = np.random.default_rng(seed)
    angles = (np.arange(poles) + random.uniform(-0.3, 0.3, poles)) * math.tau / poles
    points = random.uniform(1.5, 4.0, poles) * np.exp(1j * angles)
    layout = {"points": [[p.real, p.imag] for p in points.tolist()], "walls": []}
    changes = {"waypoints": [[0, 0], [1, 0]], "route.closed": False, "route.laps": 1, **changes}
    world = shipped_world("poles", layout | {"sensor.rate": rate} | changes)
    simulation, side = Simulation(world, seed), -1 if backward else 1
    messages = [ros.static("base_link", "laser", (0.1, 0.0, 0.2))]
    for step in range(round(seconds / simulation.dt)):
        v, omega = steer(step * simulation.dt)
        simulation.command(v, omega)
        tick = simulation.step()
        x, y, yaw = tick.odometry
        messages.append(ros.odom(tick.t, x, side * y, side * yaw))
        for sweep in tick.scans:
            values = {
                "header": ros.header(sweep.t, "laser"),
                "angle_min": -sweep.angles()[-1] if backward else sweep.angle_min,
                "angle_increment": sweep.angle_increment,
                "time_increment": sweep.time_increment,
                "range_max": sweep.range_max,
                "ranges": sweep.ranges[::side],
            }
            messages.append(("/scan", LASER_SCAN, values))
    return messages, points.conj() if backward else points
