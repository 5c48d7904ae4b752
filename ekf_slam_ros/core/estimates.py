"""What comes out of the estimator."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array


class PoseEstimate(NamedTuple):
    """The base's pose in the map at time ``t``, with the 3x3 covariance of (x, y, yaw)."""

    t: float
    x: float
    y: float
    yaw: float
    covariance: Array


def pose_row(pose: PoseEstimate) -> tuple[float, ...]:
    """Return t, x, y, yaw and the covariance's upper triangle: a row of ``poses.csv``."""
    (xx, xy, xt), (_, yy, yt), (_, _, tt) = pose.covariance.tolist()
    return (*pose[:4], xx, xy, xt, yy, yt, tt)


class Landmark(NamedTuple):
    """A mapped point with the 2x2 covariance of (x, y)."""

    id: Label
    x: float
    y: float
    covariance: Array
    signature: Label | None = None
    sightings: int = 0
    identified: bool = True
    """Whether ``id`` is the detector's. If not, it is a number of the estimator's own."""


class EarthMap(list[Landmark]):
    """Landmarks whose x and y are east and north of a datum, which so goes wherever they go."""

    datum: Datum


def on_earth(landmarks: list[Landmark], datum: Datum | None) -> list[Landmark]:
    """Return landmarks with their datum, if there is one."""
    if datum is None:
        return landmarks
    placed = EarthMap(landmarks)
    placed.datum = datum
    return placed


def datum_of(landmarks: object) -> Datum | None:
    """Return the datum of landmarks that are on the Earth."""
    return landmarks.datum if isinstance(landmarks, EarthMap) else None


class Innovations(NamedTuple):
    """How the matched detections of one scan differed from their predictions."""

    t: float
    ids: list[Label]
    """The landmark of each row below."""
    measured: Array
    """Rows of (range, bearing) in the sensor's frame, with NaN for what it does not measure."""
    residuals: Array
    """Rows of measured minus predicted (range, bearing)."""
    covariance: Array
    """The joint predicted covariance of the flattened residuals, sensor noise included."""
    used: Array
    """False for a row with a known id that its gate rejected."""
    mount_yaw: float
    """Add this to a bearing to have it from the base's heading."""
    variances: Array | None = None
    """Rows of the sensor's noise in `covariance`, if that may differ from the stated one."""


class Surroundings(NamedTuple):
    """Some confirmed landmarks without id."""

    names: list[Label]
    points: Array
    sightings: Array


class Reception(NamedTuple):
    """How the satellite fixes have fared."""

    fixes: int
    tied: bool
    """Whether they have placed the map on the Earth."""
    rejected: float
    """The share of the recent ones."""
    astray: float
    """The seconds for which none has fitted."""
    silent: float
    """The seconds since the last."""
    factor: float
    """On their stated noise."""


class Condition(NamedTuple):
    """How a filter's map stands."""

    names: set[Label]
    """Of the confirmed landmarks."""
    lost: bool
    adrift: Sequence[Label] = ()
    """Landmarks that nothing ties to the older ones since the robot lost its place."""
    restless: Sequence[Label] = ()
    """Ids that were set aside, since they keep leaving their place."""
    waiting: Mapping[str, Sequence[Label]] = {}
    """By ``range`` or ``bearing``, the ids whose place such values alone have not fixed."""
    skids: int = 0
    """How often the landmarks showed that the wheels had slipped."""
    gnss: Reception | None = None
    dropped: Mapping[str, int] = {}
    """The input that was not used, by reason."""
    misplaced: Sequence[Label] = ()
    """Mapped ids whose bearings alone contradict their place, and have not yet fixed a new one."""
    untested: float = 0.0
    """The metres and radians without a detection, while the pose in the map is only a guess."""


class SavedState(NamedTuple):
    """Everything needed to resume a run: plain JSON values, and arrays of numbers.

    ``arrays`` may compute or read each entry on access, so that a large covariance is never held
    twice. It is independent of the estimator, and another thread may read it.
    """

    header: dict[str, Any]
    arrays: Mapping[str, Array]


class LazyArrays(Mapping[str, Array]):
    """Arrays that are computed one at a time, when asked for."""

    def __init__(self, makers: Mapping[str, Callable[[], Array]]) -> None:
        self._makers = makers

    def __getitem__(self, name: str) -> Array:
        return self._makers[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)
