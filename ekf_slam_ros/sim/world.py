"""What a world file holds. A key that is also a parameter has that parameter's meaning."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ekf_slam_ros.core import settings
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import POSITIVE, TABLE, Guided, Parameters
from ekf_slam_ros.core.settings import setting
from ekf_slam_ros.sim.route import Route

EXTENT = 1e5  # metres from the origin
MAX_ROWS = 20_000
Rows = tuple[tuple[float, ...], ...]

# The keys that hold lists of rows: their columns, and how many of those are required.
ROW_KEYS = {
    "waypoints": (("x", "y", "speed"), 2),
    "points": (("x", "y", "signature"), 2),
    "walls": (("x1", "y1", "x2", "y2"), 4),
}

# fmt: off


@dataclass(frozen=True)
class Driving:
    """How the robot follows the spline through the waypoints."""

    closed: bool = setting(True, "", "The last waypoint leads back to the first.")
    laps: float = setting(1.0, "", "How much of the route is driven.", 0.01, 1e4)
    speed: float = setting(1.0, "m/s", "Speed at the waypoints that give none.", 0.01, 100)
    acceleration: float = setting(1.0, "m/s²", "Limit on speeding up and braking.", 0.01, 100)
    lookahead: float = setting(
        1.5, "m", "The controller steers at the route this far ahead.", 0.05, 100)
    start_position_std: float = setting(0.0, "m", "Error of the true start's x and y.", 0, 100)
    start_yaw_std: float = setting(0.0, "rad", "Error of the true start's heading.", 0, 1)


@dataclass(frozen=True)
class Scattering:
    """Landmarks that are placed along the route, besides the listed points."""

    count: int = setting(0, "", "Landmarks scattered on both sides of the route.", 0, MAX_ROWS)
    nearest: float = setting(1.5, "m", "Their least distance from the route.", 0, 1e3)
    farthest: float = setting(5.0, "m", "Their greatest distance from the route.", 0, 1e3)
    separation: float = setting(1.0, "m", "Their least distance from each other.", 0, 1e3)
    cone_pairs: int = setting(
        0, "", "Pairs of cones at `nearest`: signature 0 on the left, 1 on the right.",
        0, MAX_ROWS // 2)
    radius: float = setting(0.05, "m", "Every landmark's radius, as a lidar sees it.", 0.001, 5)


@dataclass(frozen=True)
class Vehicle:
    """The robot, and how its true motion differs from its odometry."""

    model: str = setting(
        "differential", "", "`differential` or `guided`.", choices=("differential", "guided"))
    rate: float = setting(20.0, "Hz", "Rate of the odometry, and of the simulation.", 1, 1000)
    distance_std: float = setting(0.05, "m/√m", "Along-track noise.", 0, 1)
    lateral_std: float = setting(0.02, "m/√m", "Cross-track noise.", 0, 1)
    turn_std: float = setting(0.05, "rad/√rad", "Heading noise from turning.", 0, 1)
    drift_std: float = setting(0.03, "rad/√m", "Heading noise from driving.", 0, 1)
    distance_scale: float = setting(1.0, "", "True distance over the odometry's.", 0.5, 2)
    turn_scale: float = setting(1.0, "", "True turn over the odometry's.", 0.5, 2)
    drift: float = setting(0.0, "rad/m", "A steady turn that the odometry misses.", -1, 1)
    gyro_bias: float = setting(
        0.0, "rad/s", "Added to the odometry's turn rate, even at rest.", -1, 1)
    wheelbase: float = setting(1.0, "m", "Between the guided vehicle's axles.", 0.01, 100)


@dataclass(frozen=True)
class Sensing:
    """The sensor."""

    model: str = setting(
        "snapshot", "", "`snapshot` sees all at once, `radar` turns, and `lidar` gives raw scans.",
        choices=("snapshot", "radar", "lidar"))
    rate: float = setting(10.0, "Hz", "Scans or turns a second.", 0.1, 100)
    mount: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "m, m, rad", "`[x, y, yaw]` on the base.", -1e3, 1e3)
    max_range: float = setting(10.0, "m", "How far it sees.", 0.2, 1e4)
    field_of_view: float = setting(math.tau, "rad", "How wide it sees.", 0.01, 6.3)
    range_std: float = setting(0.1, "m", "Range noise; for a lidar, of one beam.", 0, 100)
    range_std_per_metre: float = setting(0.0, "m/m", "Growth of the range noise.", 0, 1)
    bearing_std: float = setting(0.03, "rad", "Bearing noise.", 0, 1)
    correlation_time: float = setting(
        0.0, "s", "How long a landmark's errors persist; 0 is white noise.", 0, 1e3)
    misses: float = setting(0.0, "", "Share of sightings or beams that are lost.", 0, 1)
    outliers: float = setting(0.0, "", "Share of sightings with 20 times the noise.", 0, 1)
    clutter: float = setting(0.0, "", "Mean number of false detections a scan or turn.", 0, 100)
    measures: str = setting(
        "both", "", "`range` or `bearing` for that alone.", choices=("both", "range", "bearing"))
    beacon_height: float = setting(
        0.0, "m", "For ranges alone: how far the landmarks are above the sensor.", -100, 100)
    detours: float = setting(
        0.0, "", "Share of ranges that read long, by 10 times their noise on average.", 0, 1)
    ids: bool = setting(True, "", "True detections carry their landmark's id.")
    latency: float = setting(0.0, "s", "How late the detections arrive.", 0, 10)
    time_offset: float = setting(0.0, "s", "True time minus the detections' stamps.", -0.9, 0.9)
    beams: int = setting(720, "", "A lidar's beams across its field of view.", 2, 4096)


@dataclass(frozen=True)
class Positioning:
    """A GNSS receiver. The world's x is east and its y is north."""

    rate: float = setting(0.0, "Hz", "Fixes a second; 0 is no receiver.", 0, 100)
    datum: tuple[float, ...] = setting(
        (48.0, 11.0), "°, °", "`[latitude, longitude]` of the world's origin.", -180, 180)
    antenna: tuple[float, ...] = setting((0.0, 0.0), "m, m", "`[x, y]` on the base.", -1e3, 1e3)
    std: float = setting(1.0, "m", "Error along each axis.", 0, 100)
    wander: float = setting(0.5, "", "Share of that variance that wanders.", 0, 1)
    correlation_time: float = setting(60.0, "s", "How long the wandering part persists.", 0.1, 1e5)
    jumps: float = setting(0.0, "", "Share of fixes that are 10 to 50 times that far off.", 0, 1)
    outage: tuple[float, ...] = setting(
        (), "s, s", "`[start, end]` of a time without fixes, from the run's start.", 0, 1e6)


@dataclass(frozen=True)
class World:
    """A scene, a robot and its route. Make one with `World.of`, which checks the values."""

    waypoints: Rows = ()
    points: Rows = ()
    walls: Rows = ()
    route: Driving = field(default_factory=Driving)
    landmarks: Scattering = field(default_factory=Scattering)
    motion: Vehicle = field(default_factory=Vehicle)
    guided: Guided = field(default_factory=Guided)
    sensor: Sensing = field(default_factory=Sensing)
    gnss: Positioning = field(default_factory=Positioning)
    parameters: Mapping[str, object] = field(default_factory=dict)
    """Estimator parameters that the world file states itself."""

    # fmt: on

    @staticmethod
    def of(content: object, source: object = "The world") -> World:
        """Return the world that a file's content describes. A refusal names ``source``."""
        if not isinstance(content, Mapping):
            raise SlamError(f"{source}: this is no world. Give keys such as waypoints and sensor.")
        world, place = World(), ""
        try:
            for name, value, line in settings.leaves(content):
                place = f", line {line}" if line else ""
                world = world._with(name, value)
            place = ""
            world._refuse_nonsense()
        except SlamError as error:
            raise SlamError(f"{source}{place}: {error}") from None
        return world

    def changed(self, layer: Mapping[str, object]) -> World:
        """Return a checked copy with some values replaced, by dotted name or nested."""
        world = self
        for name, value, _ in settings.leaves(layer):
            world = world._with(name, value)
        world._refuse_nonsense()
        return world

    def values(self) -> dict[str, object]:
        """Return every value by its dotted name, as `World.of` takes them."""
        rows = {name: [list(row) for row in getattr(self, name)] for name in ROW_KEYS}
        stated = {f"parameters.{name}": value for name, value in self.parameters.items()}
        return {**settings.values(self), **stated, **rows}

    def spline(self) -> Route:
        """Return the route through the waypoints."""
        points = [complex(*row[:2]) for row in self.waypoints]
        speeds = [row[2] if len(row) > 2 else self.route.speed for row in self.waypoints]
        return Route(points, speeds, self.route.closed)

    def settings(self) -> dict[str, object]:
        """Return the estimator parameters that suit this world: its start and its true noise."""
        suited = {
            **(self._gnss_settings() if self.gnss.rate else self._start_settings()),
            **self._sensor_settings(),
            **self._motion_settings(),
            **self.parameters,
        }
        checked = Parameters.of(suited).values()
        return {name: checked[name] for name in TABLE if name in suited}

    def noise_keys(self) -> list[str]:
        """Return the keys of the noise that is a parameter of the estimator too."""
        names = [*self._sensor_settings(), *self._motion_settings()]
        return [name for name in names if "_std" in name]

    def _with(self, given: str, value: object) -> World:
        name, known = given.strip().lower(), [*settings.table(World), *ROW_KEYS, "parameters"]
        if value is None and any(name == key.partition(".")[0] for key in known):
            return self  # A section that was left empty.
        if name in ROW_KEYS:
            rows: dict = {name: _rows(name, value)}
            return dataclasses.replace(self, **rows)
        if name.startswith("parameters."):
            stated = {name.removeprefix("parameters."): value}
            settings.apply(Parameters(), stated)
            return dataclasses.replace(self, parameters={**self.parameters, **stated})
        if name == "parameters":
            raise SlamError("parameters is not a mapping: give 'name: value' on each line.")
        if name not in known:
            raise SlamError(settings.unknown_name(given, known))
        return settings.apply(self, {name: value})

    def _start_settings(self) -> dict[str, object]:
        start = (*self.spline().start, self.route.start_position_std, self.route.start_yaw_std)
        names = "x", "y", "yaw", "position_std", "yaw_std"
        return {f"initial_pose.{name}": value for name, value in zip(names, start, strict=True)}

    def _gnss_settings(self) -> dict[str, object]:
        """The fixes take the place of the start, which the estimator is not told."""
        names = "datum", "antenna", "correlation_time"
        return {f"gnss.{name}": getattr(self.gnss, name) for name in names}

    def _sensor_settings(self) -> dict[str, object]:
        sensor = self.sensor
        placed = {"sensor.mount": sensor.mount, "sensor.time_offset": sensor.time_offset}
        if sensor.model == "lidar":  # A beam's noise is not that of a pole's centre.
            noise = min(max(sensor.range_std, 1e-4), 1.0)
            return {**placed, "scan.pole_radius": self.landmarks.radius, "scan.range_noise": noise}
        if sensor.measures == "range":
            placed["sensor.beacon_height"] = sensor.beacon_height
        return {
            **placed,
            "sensor.range_std": max(sensor.range_std, POSITIVE),
            "sensor.range_std_per_metre": sensor.range_std_per_metre,
            "sensor.bearing_std": max(sensor.bearing_std, POSITIVE),
        }

    def _motion_settings(self) -> dict[str, object]:
        if self.motion.model == "guided":
            own = {f"guided.{name}": value for name, value in settings.values(self.guided).items()}
            return {"motion.model": "guided", "motion.wheelbase": self.motion.wheelbase, **own}
        names = ("distance_std", "lateral_std", "turn_std", "drift_std")
        return {f"motion.{name}": getattr(self.motion, name) for name in names}

    def _refuse_nonsense(self) -> None:
        if len(self.sensor.mount) != 3:
            raise SlamError(f"sensor.mount is {list(self.sensor.mount)}: give [x, y, yaw].")
        if self.landmarks.count and self.landmarks.farthest < self.landmarks.nearest:
            raise SlamError("landmarks.farthest is below landmarks.nearest: raise it.")
        if self.sensor.model == "radar" and self.motion.rate < 2 * self.sensor.rate:
            raise SlamError(
                "The radar would make more than half a turn in one step: raise motion.rate to "
                "twice sensor.rate."
            )
        if self.sensor.measures != "both" and self.sensor.model == "lidar":
            raise SlamError("A lidar measures both range and bearing: leave out sensor.measures.")
        if len(self.gnss.outage) not in (0, 2):
            raise SlamError(f"gnss.outage is {list(self.gnss.outage)}: give [start, end].")
        if self.gnss.rate and not (self.gnss.datum and self.gnss.antenna):
            raise SlamError("gnss.datum or gnss.antenna is empty: give two numbers for each.")
        if self.gnss.rate > self.motion.rate:
            raise SlamError("gnss.rate is above motion.rate, the rate of the simulation: lower it.")
        if any(len(row) > 2 and (row[2] < 0 or row[2] % 1) for row in self.points):
            raise SlamError("A signature in points is not a whole number from 0 up: change it.")
        self.settings()


def _rows(name: str, value: object) -> Rows:
    """Check a list of rows of numbers."""
    columns, required = ROW_KEYS[name]
    shapes = [f"[{', '.join(columns[:width])}]" for width in range(required, len(columns) + 1)]
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise SlamError(f"{name} is not a list: give rows of {' or '.join(shapes)}.")
    if len(value) > MAX_ROWS:
        raise SlamError(f"{name} has {len(value)} rows: give at most {MAX_ROWS}.")
    numbers = settings.Setting((), "", "", -EXTENT, EXTENT, ())
    rows = []
    for number, given in enumerate(value, start=1):
        row = settings.convert(f"Row {number} of {name}", given, numbers)
        if not isinstance(row, tuple) or not required <= len(row) <= len(columns):
            raise SlamError(f"Row {number} of {name} is not {' or '.join(shapes)}: correct it.")
        rows.append(row)
    return tuple(rows)
