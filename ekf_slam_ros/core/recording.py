"""A run that can be replayed, whether it was recorded or simulated."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ekf_slam_ros.core.events import Event, Label
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally


@dataclass(frozen=True)
class Truth:
    """What really happened, as far as it is known. Only the analysis reads it."""

    poses: Array = field(default_factory=lambda: np.empty((0, 4)))
    """Rows of (t, x, y, yaw) in time order; yaw is NaN where it was not measured."""
    landmarks: Mapping[Label, tuple[float, float]] = field(default_factory=dict)
    point_on_base: tuple[float, float] = (0.0, 0.0)
    """The point whose position ``poses`` gives, such as a GPS antenna, in the base's frame."""


@dataclass(frozen=True)
class Recording:
    """A stream of events, with whatever came with it."""

    name: str
    events: Callable[[Parameters, Tally], Iterator[Event]]
    """Starts a fresh pass in arrival order, and counts unusable input in the tally."""
    duration: float
    """Seconds, for the progress bar."""
    truth: Truth = field(default_factory=Truth)
    preset: str | None = None
    """The preset that a known data set brings."""
    settings: Mapping[str, object] = field(default_factory=dict)
    """Parameters that the recording states itself, such as a simulated sensor's mount."""
