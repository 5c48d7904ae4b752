"""A simulated run as plain data that a mishap can edit, and the recording that it then gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ekf_slam_ros.core.events import Event, Odometry, Scan, Steering
from ekf_slam_ros.core.geometry import Array, Pose, arc, arc_lengths, between, compose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.files.parameter_files import read_parameters
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.messages.poles import poles
from ekf_slam_ros.sim.lidar import Sweep
from ekf_slam_ros.sim.scene import UNKNOWN, Scene
from ekf_slam_ros.sim.sensors import ROUNDING, Stride
from ekf_slam_ros.sim.simulation import SENSORS, START_TIME, Simulation
from ekf_slam_ros.sim.world import World

HIDDEN = 1e7 + 0j  # m; a place that no sensor sees
SWITCHED_OFF = 60.0  # s between the two parts of a run that is cut
SPEED, TURN, SIDEWAYS = range(3)
LAYOUT, MOTION, SENSING, MISHAP = 0, 2, 3, 4  # Each has random numbers of its own.

LENGTH, WIDTH = 8.0, 5.0  # m; the rectangle
CAMERA = {"max_range": 6, "field_of_view": 1.5, "range_std": 0.05, "bearing_std": 0.015}
WHEELS = {"distance_std": 0.03, "lateral_std": 0.01, "turn_std": 0.03, "drift_std": 0.015}


@dataclass(frozen=True)
class Drive:
    """A run before its sensor has looked. Each array has a row for every step of the odometry."""

    world: World
    seed: int
    scene: Scene
    settings: Mapping[str, object]
    """The estimator's parameters."""
    poses: Array
    """The true (x, y, yaw)."""
    controls: Array
    """The reported speed, turn rate and sideways speed; or wheel rate and steer angle."""
    places: Array
    """Where each landmark is, as a complex number. Columns beyond the scene's are no landmarks."""
    blind: Array
    """Whether the sensor sends nothing."""
    garble: Callable[[Scan], Scan] | None = None
    """What happens to each scan on its way."""
    struck: slice | None = None
    """The steps of a mishap that has a beginning and an end."""
    cut: int | None = None
    """The first step after the robot was switched off and on again."""

    @property
    def dt(self) -> float:
        """The seconds of one step."""
        return 1 / self.world.motion.rate

    @property
    def positions(self) -> Array:
        """The true path, as complex numbers."""
        return self.poses[:, 0] + 1j * self.poses[:, 1]

    def times(self) -> Array:
        """Return the time at the end of each step."""
        times = START_TIME + np.arange(len(self.poses)) / self.world.motion.rate
        if self.cut is not None:
            times[self.cut :] += SWITCHED_OFF
        return times

    def in_view(self, places: Array | None = None) -> Array:
        """Return whether each landmark, or each of other places, is in view at each step."""
        sensor, heading = self.world.sensor, np.exp(1j * self.poses[:, 2:])
        on_base = ((self.places if places is None else places) - self.positions[:, None]) / heading
        seen = (on_base - complex(*sensor.mount[:2])) / np.exp(1j * sensor.mount[2])
        inside = (abs(seen) <= sensor.max_range) & (abs(np.angle(seen)) <= sensor.field_of_view / 2)
        return inside & ~self.blind[:, None]

    def recording(self, ids: bool = True) -> Recording:
        """Let the sensor look. The truth has each landmark where it last stood."""
        times = self.times()
        sent = sorted([*self._motions(times), *self._scans(times, ids)], key=lambda pair: pair[0])
        events = [event for arrival, event in sent if arrival <= times[-1] + 2 * ROUNDING]
        last = [column[column != HIDDEN][-1] for column in self.places.T[: len(self.scene.points)]]
        landmarks = {name: (float(at.real), float(at.imag)) for name, at in enumerate(last)}
        return Recording(
            f"simulation, seed {self.seed}",
            lambda parameters, tally: iter(events),
            float(times[-1] - times[0]),
            Truth(np.column_stack([times, self.poses]), landmarks),
            settings=self.settings,
        )

    def _motions(self, times: Array) -> Iterator[tuple[float, Event]]:
        """Yield the odometry, with the times at which it arrives."""
        pose = Pose(*(float(self.settings.get(f"initial_pose.{k}", 0)) for k in Pose._fields))
        for step, (t, speed, turn, left) in enumerate(np.c_[times, self.controls].tolist()):
            if self.world.motion.model == "guided":
                yield t, Steering(t, speed, turn)
                continue
            if step == self.cut:
                pose = Pose()
            elif step:
                pose = compose(pose, arc(speed * self.dt, left * self.dt, turn * self.dt))
            yield t, Odometry(t, *pose)

    def _scans(self, times: Array, ids: bool) -> Iterator[tuple[float, Event]]:
        """Yield the scans, with the times at which they arrive."""
        sensing, points = self.world.sensor, self.places[0].copy()
        signatures = np.full(len(points), UNKNOWN)
        signatures[: len(self.scene.points)] = self.scene.signatures
        scene = self.scene._replace(points=points, signatures=signatures)
        sensor = SENSORS[sensing.model](sensing, scene, np.random.default_rng([self.seed, SENSING]))
        poses, shape = (
            [Pose(*row) for row in self.poses.tolist()],
            Parameters.of(self.settings).scan,
        )
        for k in range(1, len(poses)):
            if k == self.cut or self.blind[k]:
                continue
            points[:] = self.places[k]
            step = Stride(float(times[k - 1]), float(times[k]), poses[k - 1], poses[k])
            for scan in sensor.observe(step):
                if isinstance(scan, Sweep):
                    ranges, bearings, beams = poles(scan.angles(), scan.ranges, shape)
                    delays = beams * scan.time_increment
                    scan = Scan(scan.t, ranges, bearings, mount=scan.mount, delays=delays)
                scan = scan._replace(t=scan.t - sensing.time_offset, ids=scan.ids if ids else None)
                scan = self.garble(scan) if self.garble else scan
                yield max(step.t1 + sensing.latency, scan.t) + ROUNDING, scan


def through(world: World | str, seed: int) -> Drive:
    """Return the drive that `simulate` makes in a world, or in the shipped world of that name."""
    if isinstance(world, str):
        path = locate("world", world)
        world = World.of(read_yaml(path), path)
    # The path does not depend on the sensor, so the cheapest one will do.
    simulation = Simulation(world.changed({"sensor.model": "snapshot", "sensor.rate": 0.1}), seed)
    ticks = []
    while not simulation.finished:
        ticks.append(simulation.step())
    controls = np.zeros((len(ticks), 3))
    for row, before, tick in zip(controls[1:], ticks, ticks[1:], strict=False):
        if isinstance(tick.motion, Steering):
            row[[SPEED, TURN]] = tick.motion[1:]
        else:
            row[[SPEED, SIDEWAYS, TURN]] = arc_lengths(between(before.odometry, tick.odometry))
            row /= simulation.dt
    poses = [tick.truth for tick in ticks]
    return _drive(world, seed, simulation.scene, world.settings(), poses, controls)


def rectangle(seed: int, laps: int = 2) -> Drive:
    """Return laps of a rectangle among 20 tags, with turns on the spot, for the preset `tags`."""
    corners = [[0, 0], [LENGTH, 0], [LENGTH, WIDTH], [0, WIDTH]]
    motion = {"rate": 10, **WHEELS}
    world = World.of({"waypoints": corners, "route.laps": laps, "motion": motion, "sensor": CAMERA})
    dt, speed, turn_steps = 1 / world.motion.rate, 0.5, 30
    moves = [(0.0, 0.0)]
    for side in [LENGTH, WIDTH] * 2 * laps:
        moves += [(speed * dt, 0.0)] * round(side / speed / dt)
        moves += [(0.0, math.pi / 2 / turn_steps)] * turn_steps
    poses = [Pose()]
    for forward, turn in moves[1:]:
        poses.append(compose(poses[-1], arc(forward, 0.0, turn)))

    (forward, turn), e = np.transpose(moves), world.motion
    heading = e.turn_std**2 * turn + e.drift_std**2 * forward
    stds = np.sqrt([e.distance_std**2 * forward, heading, e.lateral_std**2 * forward]).T
    reported = np.random.default_rng([seed, MOTION]).normal(np.c_[forward, turn, 0 * turn], stds)
    tags = _tags(np.random.default_rng([seed, LAYOUT]))
    scene = Scene(tags, np.full(len(tags), UNKNOWN), np.empty((0, 2), complex), 0.05)
    return _drive(
        world, seed, scene, read_parameters(locate("preset", "tags")), poses, reported / dt
    )


def _tags(random: np.random.Generator) -> Array:
    """Place six tags beside each long side and four beside each short one, roughly in rows."""
    along, across = np.linspace(-1, LENGTH + 1, 6), np.linspace(-0.5, WIDTH + 0.5, 4)
    rows = [along - 2j, LENGTH + 2.5 + 1j * across, along + 1j * (WIDTH + 2), -2.5 + 1j * across]
    even = np.concatenate(rows)
    return even + random.uniform(-0.55, 0.55, (len(even), 2)) @ [1, 1j]


def _drive(
    world: World,
    seed: int,
    scene: Scene,
    settings: Mapping[str, object],
    poses: list[Pose],
    controls: Array,
) -> Drive:
    places, blind = np.tile(scene.points, (len(poses), 1)), np.zeros(len(poses), bool)
    return Drive(world, seed, scene, settings, np.array(poses), controls, places, blind)
