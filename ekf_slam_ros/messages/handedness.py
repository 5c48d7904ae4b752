"""Depth cameras whose y points up, although they name an optical frame, in which it points down.

An OAK-D's coordinates are left-handed, and depthai_ros passes them on as they are. Flattening hides
that while the camera is level. Once it is tilted, the ranges are wrong. A box's row in the image
shows the truth, since rows always count downwards.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.messages.detectors import OAK_BOX_DEPTH, OBJECTS
from ekf_slam_ros.messages.sightings import Sensed

WITH_IMAGE_BOXES = OBJECTS, "depthai_ros_msgs/msg/SpatialDetectionArray"
LEAST_SPREAD = 2.0  # pixels, as a standard deviation of the rows
CLEAR = 0.7  # correlation of the rows with y / z


class Handedness:
    """Finds which way one detector's y points. Until it shows, an OAK-D's is taken to be up."""

    def __init__(self) -> None:
        self._moments = np.zeros((3, 3))
        """The sums of the products of 1, the row and y / z."""
        self._up: bool | None = None

    def righted(self, detections: Any, seen: Sensed) -> Sensed:
        """Return what was read from some detections, one row for each, with y pointing down."""
        if seen.polar or len(seen.rows) != len(detections):
            return seen
        boxes = [getattr(detection, "bbox", None) for detection in detections]
        rows = np.array([_image_row(box) for box in boxes], float)
        with np.errstate(all="ignore"):
            slopes = seen.rows[:, 1] / seen.rows[:, 2]
        usable = (seen.rows[:, 2] > 0) & (np.abs(rows) < 1e5) & (np.abs(slopes) < 10)
        if not usable.any():
            return seen
        self._learn(np.column_stack([np.ones(len(rows)), rows, slopes])[usable])
        up = any(map(_is_an_oaks, boxes)) if self._up is None else self._up
        return seen._replace(rows=seen.rows * (1, -1, 1)) if up else seen

    def _learn(self, samples: Array) -> None:
        self._moments += samples.T @ samples
        means = self._moments / self._moments[0, 0]
        (of_rows, joint), (_, of_slopes) = means[1:, 1:] - np.outer(means[0, 1:], means[0, 1:])
        if of_rows > LEAST_SPREAD**2 and joint**2 > CLEAR**2 * of_rows * of_slopes > 0:
            self._up = bool(joint < 0)


def _image_row(box: Any) -> float:
    """Return the row of a box's centre, or NaN if the box is not in the image."""
    centre = getattr(box, "center", None)
    centre = getattr(centre, "position", centre)  # Before Humble, a 2D box had no `position`.
    return np.nan if getattr(centre, "z", 0) else getattr(centre, "y", np.nan)


def _is_an_oaks(box: Any) -> bool:
    size = getattr(box, "size", None)  # The 2D box of depthai's own type has none.
    return size is None or bool(size.z == OAK_BOX_DEPTH < 1 <= size.x)
