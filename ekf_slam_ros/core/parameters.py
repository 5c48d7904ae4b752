"""The parameter table. The node, the command and the reference page all come from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ekf_slam_ros.core import settings
from ekf_slam_ros.core.earth import is_on_earth
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.settings import setting

FAR = 1e8  # metres; room for UTM coordinates
POSITIVE = 1e-6

# fmt: off


@dataclass(frozen=True)
class InitialPose:
    """Where the robot starts in the map."""

    x: float = setting(0.0, "m", "The start in the map frame.", -FAR, FAR)
    y: float = setting(0.0, "m", "The start in the map frame.", -FAR, FAR)
    yaw: float = setting(0.0, "rad", "The heading at the start.", -math.tau, math.tau)
    position_std: float = setting(0.0, "m", "Uncertainty of the start's x and y.", 0, 1e4)
    yaw_std: float = setting(0.0, "rad", "Uncertainty of the start's heading.", 0, math.pi)


@dataclass(frozen=True)
class Sensor:
    """The detector's geometry and noise."""

    range_std: float = setting(0.1, "m", "Range noise at zero range.", POSITIVE, 100)
    range_std_per_metre: float = setting(
        0.0, "m/m", "Growth of the range noise: variance = range_std² + (this × range)².", 0, 1)
    bearing_std: float = setting(0.03, "rad", "Bearing noise.", POSITIVE, 1)
    mount: tuple[float, ...] = setting(
        (), "m, m, rad", "`[x, y, yaw]` on the base, for when no TF gives it.", -1e3, 1e3)
    range_model: str = setting(
        "range", "", "`depth` if the sensor reports distance along its axis as the range.",
        choices=("range", "depth"))
    range_scale: float = setting(1.0, "", "Reported range = scale × true range + offset.", 0.1, 10)
    range_offset: float = setting(0.0, "m", "See `sensor.range_scale`.", -10, 10)
    time_offset: float = setting(
        0.0, "s", "Added to the detections' stamps; negative if they are stamped late.", -10, 10)
    self_calibrate: bool = setting(
        False, "", "Estimate a camera's lens error, its range offset, and whether its range is a "
        "depth. For the EKF.")
    learn_time_offset: bool = setting(
        True, "", "Find from the drive what `sensor.time_offset` lacks, from -1 to 0.5 s.")
    max_range: float = setting(1000.0, "m", "Detections beyond this are dropped.", 0.01, 1e5)
    use: str = setting(
        "both", "", "Of detections that have both, use only the `range` or only the `bearing`.",
        choices=("both", "range", "bearing"))
    beacon_height: float = setting(
        0.0, "m", "For ranges alone: how far the beacons are above or below the sensor.", -100, 100)


@dataclass(frozen=True)
class Gnss:
    """The satellite receiver."""

    topic: str = setting("", "", "The `sensor_msgs/NavSatFix` topic. Without it, none is read.")
    datum: tuple[float, ...] = setting(
        (), "°, °", "`[latitude, longitude]` of the map's origin; by default the first fix.",
        -180, 360)
    std: float = setting(2.5, "m", "Error along one axis, of fixes that state none.", 0.01, 1000)
    correlation_time: float = setting(
        60.0, "s", "How long the part of the error that wanders persists.", 0.1, 1e5)
    antenna: tuple[float, ...] = setting(
        (), "m, m", "`[x, y]` on the base, for when no TF gives it.", -1e3, 1e3)
    time_offset: float = setting(
        0.0, "s", "Added to the fixes' stamps; negative if they are stamped late.", -10, 10)


@dataclass(frozen=True)
class Motion:
    """How the robot moves, and how wrong its odometry is."""

    model: str = setting(
        "arc", "", "How velocities or steering become motion. Poses need no model.",
        choices=("arc", "euler", "car", "guided"))
    distance_std: float = setting(
        0.05, "m/√m", "Along-track variance = std² × metres driven.", 0, 10)
    lateral_std: float = setting(
        0.02, "m/√m", "Cross-track variance = std² × metres driven.", 0, 10)
    turn_std: float = setting(0.05, "rad/√rad", "Heading variance = std² × radians turned.", 0, 10)
    drift_std: float = setting(0.03, "rad/√m", "Heading variance = std² × metres driven.", 0, 10)
    self_calibrate: bool = setting(
        True, "", "Estimate the odometry's systematic errors, such as its scales and its drift.")
    delay: float = setting(
        0.0, "s", "How long the motion lags the odometry, as it lags commanded velocities.", 0, 1)
    wheelbase: float = setting(1.0, "m", "Between the axles, for `car` and `guided`.", 0.01, 100)
    encoder_offset: float = setting(
        0.0, "m", "How far left of the centre line a car's speed is measured.", -10, 10)


@dataclass(frozen=True)
class Guided:
    """The guided vehicle: its wheel, its errors at the 10 Hz step, and its joints."""

    wheel_radius: float = setting(0.3, "m", "The first guess of the wheel radius.", 0.001, 10)
    wheel_radius_std: float = setting(0.01, "m", "Uncertainty of that guess.", 0, 1)
    radius_rate_std: float = setting(0.001, "m/s", "Random walk of the wheel radius.", 0, 1)
    slip_std: float = setting(0.02, "", "Wheel-rate error in proportion to the rate.", 0, 1)
    wheel_rate_std: float = setting(0.1, "rad/s", "Additive wheel-rate error.", 0, 10)
    skid_std: float = setting(0.01, "", "Steering error in proportion to the angle.", 0, 1)
    steering_std: float = setting(0.035, "rad", "Additive steering error.", 0, 1)
    wheel_joint: str = setting("wheel", "", "The joint whose velocity is the wheel rate.")
    steering_joint: str = setting("steering", "", "The joint whose position is the steer angle.")


@dataclass(frozen=True)
class Association:
    """Matching detections to landmarks."""

    method: str = setting(
        "joint", "", "`joint` weighs the whole scan's geometry; `ml` takes each detection's most "
        "likely landmark.", choices=("joint", "ml"))
    match_gate: float = setting(
        13.8, "χ²", "A detection can match a landmark within this squared Mahalanobis distance.",
        1, 1e4)
    new_gate: float = setting(
        25.0, "χ²", "A detection starts a landmark only beyond this wider gate.", 1, 1e4)


@dataclass(frozen=True)
class Landmarks:
    """A landmark's life."""

    confirm_after: int = setting(
        3, "sightings", "A landmark is provisional until then, or longer amid clutter.", 1, 1000)
    forget_after: float = setting(
        30.0, "s", "Longest time that a landmark may go unseen while in view, or longer if the "
        "sensor often misses what is there; 0 keeps all.", 0, 1e6)
    ignore: tuple[str, ...] = setting((), "", "Ids that are never used, as of tags that move.")
    limit: int = setting(
        10000, "", "No landmark is added beyond this many; localising goes on.", 1, 20000)


@dataclass(frozen=True)
class Particles:
    """The particle filter."""

    particles: int = setting(100, "", "Number of particles.", 1, 10000)
    proposal: int = setting(
        2, "", "1 samples poses from odometry; 2 also heeds the detections.", 1, 2)
    seed: int = setting(0, "", "Seed of the random numbers.", 0, 2**31 - 1)


@dataclass(frozen=True)
class LaserPoles:
    """Poles taken from a ``LaserScan``."""

    pole_radius: float = setting(0.05, "m", "Radius of the poles or reflectors.", 0, 5)
    min_intensity: float = setting(
        0.0, "", "Above 0, returns at least this bright are reflectors, and shape is not used.",
        0, 1e9)
    min_points: int = setting(3, "", "Returns needed to recognise a pole by its shape.", 2, 1000)
    range_noise: float = setting(
        0.01, "m", "Noise of one return, which sets how well a pole must fit a circle.", 1e-4, 1)
    sweep: str = setting(
        "auto", "", "The order in time of `ranges`: `forward` as `time_increment` says, `backward` "
        "against it, or `none` for no de-skewing. `auto` finds it while the robot turns.",
        choices=("auto", "forward", "backward", "none"))


@dataclass(frozen=True)
class DetectionFields:
    """Where a detector's message holds what. ``auto`` finds a field by its usual names."""

    lists: tuple[str, ...] = setting(
        ("auto",), "", "The message's lists of detections, such as `[blue_cones, yellow_cones]`.")
    position: str = setting(
        "auto", "", "A detection's field with `x`, `y` and perhaps `z`, such as `pose.position`.")
    range: str = setting(
        "auto", "", "A detection's range in metres, in place of a position; or `none`.")
    bearing: str = setting(
        "auto", "", "A detection's bearing in radians, beside its range; or `none`.")
    id: str = setting("auto", "", "A detection's lasting identity, or `none`.")
    signature: str = setting("auto", "", "A detection's class, such as its colour, or `none`.")


@dataclass(frozen=True)
class Save:
    """Where and when the node saves."""

    directory: str = setting(
        "~/.ros/ekf_slam", "",
        "Where `~/save_map` writes `map.yaml` and `state.npz`; automatic saves go to its "
        "`autosave/`.")
    period: float = setting(60.0, "s", "Time between autosaves; 0 turns them off.", 0, 1e6)
    on_exit: bool = setting(True, "", "Save when the node stops.")


@dataclass(frozen=True)
class Parameters:
    """Every parameter. Make one with `Parameters.of`, which checks the values."""

    filter: str = setting("ekf", "", "The estimator.", choices=("ekf", "fastslam"))
    mode: str = setting(
        "slam", "", "`localization` keeps the map fixed; `mapping` takes the poses as given.",
        choices=("slam", "localization", "mapping"))
    linearization: str = setting(
        "invariant", "", "`textbook` is the classic EKF, which grows overconfident.",
        choices=("invariant", "textbook"))
    use_ids: bool = setting(True, "", "Trust the detections' ids where they have them.")
    adapt_noise: bool = setting(
        True, "", "Raise the sensor and motion noise where the data show more. For the EKF.")
    map_file: str = setting("", "", "A map or saved state to start from.")
    map_frame: str = setting("map", "", "The frame of the pose and the landmarks.")
    odom_frame: str = setting("odom", "", "The odometry's frame.")
    base_frame: str = setting("", "", "The robot's frame; by default the odometry's child frame.")
    odom_topic: str = setting("odom", "", "The odometry topic.")
    odom_source: str = setting(
        "auto", "", "`auto` takes the odometry's pose, or its twist where the pose is left empty.",
        choices=("auto", "pose", "twist", "tf"))
    detection_topics: tuple[str, ...] = setting(("detections",), "", "The detectors' topics.")
    publish_tf: bool = setting(True, "", "Publish `map -> odom`.")
    transform_tolerance: float = setting(0.1, "s", "How far ahead that is stamped.", 0, 60)
    predict_rate: float = setting(10.0, "Hz", "Rate of the pose.", 0.01, 1000)
    map_rate: float = setting(1.0, "Hz", "Highest rate of the landmarks and the path.", 0.01, 100)
    path_length: int = setting(2000, "poses", "Length of the published path.", 1, 100000)
    history: float = setting(
        2.0, "s", "Odometry kept for late detections; older ones are dropped.", 0.1, 60)
    initial_pose: InitialPose = field(default_factory=InitialPose)
    sensor: Sensor = field(default_factory=Sensor)
    gnss: Gnss = field(default_factory=Gnss)
    motion: Motion = field(default_factory=Motion)
    guided: Guided = field(default_factory=Guided)
    association: Association = field(default_factory=Association)
    landmarks: Landmarks = field(default_factory=Landmarks)
    fastslam: Particles = field(default_factory=Particles)
    scan: LaserPoles = field(default_factory=LaserPoles)
    fields: DetectionFields = field(default_factory=DetectionFields)
    save: Save = field(default_factory=Save)

    # fmt: on

    @staticmethod
    def of(*layers: Mapping[str, object]) -> Parameters:
        """Lay values, by dotted name or nested, over the defaults. Later layers win."""
        return Parameters().changed(*layers)

    def changed(self, *layers: Mapping[str, object]) -> Parameters:
        """Return a checked copy with some values replaced."""
        result = settings.apply(self, *layers)
        result._refuse_nonsense()
        return result

    def values(self) -> dict[str, object]:
        """Return every value by its dotted name."""
        return settings.values(self)

    def _refuse_nonsense(self) -> None:
        if len(self.sensor.mount) not in (0, 3):
            raise SlamError(f"sensor.mount is {list(self.sensor.mount)}: give [x, y, yaw].")
        unset = {"", "auto"}
        if self.fields.position not in unset and {self.fields.range, self.fields.bearing} - unset:
            raise SlamError(
                "fields.position is set beside fields.range or fields.bearing: give either the "
                "position, or the range and the bearing."
            )
        if self.association.new_gate < self.association.match_gate:
            raise SlamError(
                "association.new_gate is below association.match_gate, so a detection could be "
                "both matched and new: raise association.new_gate."
            )
        if self.filter == "fastslam" and self.mode != "slam":
            raise SlamError(
                f"filter: fastslam estimates path and map together, and mode: {self.mode} fixes "
                "one of them: use filter: ekf."
            )
        self._refuse_useless_aids()
        if self.map_frame == self.odom_frame and self.publish_tf and self.mode != "mapping":
            raise SlamError(
                f"map_frame and odom_frame are both '{self.map_frame}', so no transform can join "
                "them: rename one, or set publish_tf to false."
            )

    def _refuse_useless_aids(self) -> None:
        use, gnss = self.sensor.use, self.gnss
        if self.filter == "fastslam" and (use != "both" or gnss.topic):
            what = "GNSS, which gnss.topic" if gnss.topic else f"{use}s alone, which sensor.use"
            raise SlamError(f"filter: fastslam cannot use {what} asks for: use filter: ekf.")
        if use != "both" and not self.use_ids:
            raise SlamError(
                f"sensor.use is {use} and use_ids is false, but one {use} cannot tell which "
                "landmark it is of: set use_ids to true."
            )
        if gnss.datum and not (len(gnss.datum) == 2 and is_on_earth(*gnss.datum)):
            raise SlamError(f"gnss.datum is {list(gnss.datum)}: give [latitude, longitude].")
        if len(gnss.antenna) not in (0, 2):
            raise SlamError(f"gnss.antenna is {list(gnss.antenna)}: give [x, y].")


TABLE = settings.table(Parameters)
