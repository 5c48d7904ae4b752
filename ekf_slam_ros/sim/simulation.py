"""Runs a world: step by step for the node, or whole as a recording."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Event, Fix, Label, Odometry, Scan, Steering
from ekf_slam_ros.core.geometry import Array, Pose, compose, wrap
from ekf_slam_ros.core.parameters import LaserPoles, Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.sim.driver import Driver
from ekf_slam_ros.sim.lidar import Lidar, Sweep
from ekf_slam_ros.sim.satellites import Antenna
from ekf_slam_ros.sim.scene import build_scene
from ekf_slam_ros.sim.sensors import ROUNDING, Radar, Snapshot, Stride
from ekf_slam_ros.sim.vehicles import VEHICLES
from ekf_slam_ros.sim.world import World

START_TIME = 1.0  # s; ROS reads a time of zero as no clock, and has no negative stamps
MAX_STEPS = 1_000_000
MAX_RETURNS = 20_000_000
SENSORS: dict[str, type[Snapshot | Lidar]] = {"snapshot": Snapshot, "radar": Radar, "lidar": Lidar}

PoleFinder = Callable[[Array, Array, LaserPoles], tuple[Array, Array, Array]]
"""From a lidar's angles and ranges to the poles' ranges, bearings and beam numbers."""


class Tick(NamedTuple):
    """What one step of the simulation gives."""

    t: float
    truth: Pose
    odometry: Pose
    """Dead reckoning from the route's start, so the odometry frame begins as the world's."""
    motion: Odometry | Steering
    """What the estimator gets: that pose, or the guided vehicle's wheel rate and steer angle."""
    scans: list[Scan | Sweep]
    """What the sensor delivers now. Each has its own, earlier stamp."""
    fixes: list[Fix]


class Simulation:
    """One seeded run. Call `step` once every `dt` seconds, until it is `finished`.

    The robot drives its route and then stands still, unless `command` takes over. The layout, the
    motion and the sensor have random numbers of their own, so a change to one leaves the others.
    """

    def __init__(self, world: World, seed: int = 0) -> None:
        if seed < 0:
            raise SlamError(f"The seed is {seed}: give a whole number from 0 up.")
        layout, start, motion, sensing, sky = (np.random.default_rng([seed, i]) for i in range(5))
        route = world.spline()
        self.scene = scene = build_scene(world, route, layout)
        self.vehicle = VEHICLES[world.motion.model](world, motion)
        self._sensor = SENSORS[world.sensor.model](world.sensor, scene, sensing)
        self._antenna = Antenna(world.gnss, sky)
        self._driver = Driver(route, world.route, 1 / world.motion.rate)
        self._world = world
        self._commanded: tuple[float, float] | None = None
        self._under_way: deque[tuple[float, Scan | Sweep]] = deque()
        self._steps = 0
        self._odometry = route.start
        spread = [world.route.start_position_std] * 2 + [world.route.start_yaw_std]
        x, y, yaw = start.normal(route.start, spread).tolist()
        self._truth = Pose(x, y, wrap(yaw))

        self.dt = 1 / world.motion.rate
        self.duration = self._driver.duration
        """Roughly how many seconds the route takes."""
        self.landmarks: dict[Label, tuple[float, float]] = {
            index: (point.real, point.imag) for index, point in enumerate(scene.points.tolist())
        }

    @property
    def finished(self) -> bool:
        """Whether the route is done, or has been given up after three times its planned time."""
        overdue = self._steps * self.dt > 3 * self.duration
        return self._commanded is None and (self._driver.arrived or overdue)

    def command(self, v: float, omega: float) -> None:
        """Leave the route for good, and drive at this velocity until the next command."""
        if np.isfinite([v, omega]).all():
            self._commanded = (v, omega)

    def step(self) -> Tick:
        """Advance by `dt`. The first call only reports the start."""
        rate = self._world.motion.rate
        t0, t = (START_TIME + steps / rate for steps in (self._steps - 1, self._steps))
        v, omega = self._velocity()
        move = self.vehicle.move(t, self.dt, v, omega)
        if self._steps:
            before, self._truth = self._truth, compose(self._truth, move.true)
            self._odometry = compose(self._odometry, move.reported)
            self._sense(Stride(t0, t, before, self._truth))
        self._steps += 1
        scans = []
        while self._under_way and self._under_way[0][0] <= t + ROUNDING:
            scans.append(self._under_way.popleft()[1])
        motion = move.controls or Odometry(t, *self._odometry)
        fixes = self._antenna.fixes(t, t - START_TIME, self._truth)
        return Tick(t, self._truth, self._odometry, motion, scans, fixes)

    def _velocity(self) -> tuple[float, float]:
        if not self._steps or self.finished:
            return 0.0, 0.0
        return self._commanded or self._driver.command(self._truth, self._odometry)

    def _sense(self, step: Stride) -> None:
        sensing = self._world.sensor
        for scan in self._sensor.observe(step):
            stamped = scan._replace(t=scan.t - sensing.time_offset)
            self._under_way.append((step.t1 + sensing.latency, stamped))


def simulate(world: World, seed: int = 0, find_poles: PoleFinder | None = None) -> Recording:
    """Drive a world's whole route. A world with a lidar needs ``find_poles``."""
    simulation = Simulation(world, seed)
    stream, poses = _drive(simulation)

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        for event in stream:
            if not isinstance(event, Sweep):
                yield event
            elif find_poles is None:
                raise ValueError("A world with a lidar needs find_poles.")
            else:
                ranges, bearings, beams = find_poles(event.angles(), event.ranges, parameters.scan)
                delays = beams * event.time_increment
                yield Scan(event.t, ranges, bearings, mount=event.mount, delays=delays)

    truth = Truth(poses, simulation.landmarks)
    duration = float(poses[-1, 0] - poses[0, 0])
    return Recording(f"simulation, seed {seed}", events, duration, truth, settings=world.settings())


def _drive(simulation: Simulation) -> tuple[list[Event | Sweep], Array]:
    """Return everything that a run sends, in order, and rows of its true (t, x, y, yaw)."""
    if simulation.duration / simulation.dt > MAX_STEPS:
        raise SlamError(
            f"The route takes {simulation.duration / simulation.dt:,.0f} steps, and the limit is "
            f"{MAX_STEPS:,}: lower route.laps or motion.rate, or drive faster."
        )
    stream: list[Event | Sweep] = []
    poses, returns = [], 0
    while not simulation.finished:
        tick = simulation.step()
        stream += [tick.motion, *tick.scans, *tick.fixes]
        poses.append((tick.t, *tick.truth))
        returns += sum(1 + (s.size if isinstance(s, Scan) else len(s.ranges)) for s in tick.scans)
        if returns > MAX_RETURNS:
            raise SlamError(
                f"The run passes the limit of {MAX_RETURNS:,} detections or lidar beams: lower "
                "route.laps, sensor.rate or sensor.max_range."
            )
    return stream, np.array(poses)
