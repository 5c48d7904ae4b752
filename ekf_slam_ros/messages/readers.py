"""Choosing how a topic's detections are read: by a built-in adapter, or by its fields."""

from __future__ import annotations

import re
from typing import Any

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.messages import detectors, fields
from ekf_slam_ros.messages.forms import Form
from ekf_slam_ros.messages.generic import Part, read_fields
from ekf_slam_ros.messages.handedness import WITH_IMAGE_BOXES, Handedness
from ekf_slam_ros.messages.sightings import check_count

_SEEN_BY_CAMERA = re.compile(r"(?<![a-z])tag|Tag|(?i:apriltag|aruco|fiducial|depthai)")
_ADVICE = (
    "Say where the detections are with fields.lists; fields.position, or fields.range and "
    "fields.bearing; and, if there are any, fields.id and fields.signature."
)


class DetectionReader:
    """Reads one topic. Making one raises a `SlamError` if its type cannot be read."""

    def __init__(self, topic: str, form: Form, parameters: Parameters) -> None:
        self._form, self._parameters = form, parameters
        self.reading: fields.Reading | None = None
        """None where a built-in adapter reads the type."""
        built_in = _fits_its_adapter(form, parameters)
        has_fields = form.name not in (detectors.POINT_CLOUD, detectors.LASER_SCAN)
        wanted, several = parameters.fields, len(set(parameters.detection_topics)) > 1
        if several:
            wanted = fields.among_several(form, wanted, built_in)
        if not built_in or (has_fields and fields.names_fields(wanted)):
            try:
                self.reading = fields.find_reading(form, wanted)
            except SlamError as reason:
                # Among several topics, the names may be meant for another.
                if not (built_in and several):
                    raise SlamError(_refusal(topic, form, reason)) from None
        self.camera = bool(_SEEN_BY_CAMERA.search(form.name))
        """Whether the detector reports in optical axes."""
        if form.name in detectors.SUPPORTED:
            self.camera = detectors.SUPPORTED[form.name].camera
        self.needs_tags = form.name == detectors.APRILTAGS and self.reading is None
        """Whether the positions come on ``/tf``."""
        # Clouds and laser scans may hold coarse values, which repeat by chance.
        self.may_be_stale = has_fields and not self.needs_tags
        has_boxes = form.name in WITH_IMAGE_BOXES and "detections" in form.fields
        self._handedness = Handedness() if has_boxes and form.fields["detections"].many else None

    def read(self, message: Any) -> list[Part]:
        """Return a message's detections by frame, or raise a `SlamError`."""
        if self.reading is not None:
            parts = read_fields(message, self.reading, self._form)
        else:
            seen = detectors.SUPPORTED[self._form.name].read(message, self._parameters)
            if self._parameters.fields.id.lower() == fields.NONE and not self.needs_tags:
                seen = seen._replace(ids=None)
            if self._parameters.fields.signature.lower() == fields.NONE:
                seen = seen._replace(signatures=None)
            parts = [(message.header, seen)]
        check_count(sum(len(seen.rows) for _, seen in parts))
        if self._handedness is not None:
            return [(at, self._handedness.righted(message.detections, s)) for at, s in parts]
        return parts


def why_unreadable(topic: str, form: Form, parameters: Parameters) -> str:
    """Say why a topic's detections cannot be read, or nothing if they can."""
    try:
        DetectionReader(topic, form, parameters)
    except SlamError as error:
        return str(error)
    return ""


def _fits_its_adapter(form: Form, parameters: Parameters) -> bool:
    """A name is not enough, since unrelated packages share names."""
    if form.name not in detectors.SUPPORTED or "header" not in form.fields:
        return False
    try:
        detectors.SUPPORTED[form.name].read(form.blank(), parameters)
    except SlamError:
        pass  # The fields are there, and only their values are wrong.
    except (AttributeError, TypeError, ValueError):
        return False
    return True


def _refusal(topic: str, form: Form, reason: SlamError) -> str:
    text = (
        f"{topic} has the type {form.name}, and {reason}. Its fields: {form.outline()}. {_ADVICE}"
    )
    if any(field.many for field in form.fields.values()):
        return text
    return f"{text} The types that need none are {', '.join(detectors.SUPPORTED)}."
