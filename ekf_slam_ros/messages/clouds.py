"""Detections as a ``sensor_msgs/PointCloud2``, one point each.

The fields are ``range`` and ``bearing``, or ``x``, ``y`` and ``z``; and optionally ``id``,
``signature`` and ``delay``. With ``id``, ``range`` or ``bearing`` may stand alone.
A label of several bytes is UTF-8 text, padded with zeros.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Label, Scan
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.messages.fields import AUTO, NONE, POLAR, value_alone
from ekf_slam_ros.messages.labels import label
from ekf_slam_ros.messages.sightings import Sensed, check_count

_KINDS = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))
"""NumPy's name for each ``PointField`` datatype."""
_DATATYPES = {kind: datatype for datatype, kind in _KINDS.items()}


class PackedCloud(NamedTuple):
    """The parts of a little-endian ``PointCloud2`` of height 1."""

    fields: list[dict[str, Any]]
    """The arguments of each ``PointField``."""
    width: int
    point_step: int
    data: bytes


def read_cloud(cloud: Any, parameters: Parameters) -> Sensed:
    """Return the detections of a cloud, whatever the order, offsets and types of its fields."""
    count = cloud.width * cloud.height
    check_count(count)
    fields = {field.name.strip().lower(): field for field in cloud.fields}
    held, several = ", ".join(fields) or "(none)", len(set(parameters.detection_topics)) > 1
    for role in ("range", "bearing", "id", "signature"):
        name = getattr(parameters.fields, role).lower()
        if name in fields:
            fields[role] = fields[name]
        elif count and name not in (*AUTO, NONE) and not several:
            raise SlamError(f"fields.{role} names '{name}', but the cloud has {held}.")
    names, alone = [name for name in POLAR if name in fields], value_alone(parameters.fields)
    # Among several topics it may be meant for another. See `fields.among_several`.
    if alone and (not several or (names == [alone] and "id" in fields)):
        if count and alone not in names:
            raise SlamError(
                f"the parameters under fields ask for a {alone} alone, but the cloud has {held}. "
                "To use one value of a position, set sensor.use instead."
            )
        names = [alone]
    elif len(names) < 2 and "x" in fields and "y" in fields:
        names = [name for name in "xyz" if name in fields]
    if not names and count:
        raise SlamError(
            f"the cloud has the fields {held}. "
            "Give range and bearing, or x, y and z, or one of range and bearing with id."
        )
    rows = np.zeros((count, 3 if "x" in names and count else 2))
    for index, name in enumerate(names if count else ()):
        rows[:, index] = _column(cloud, fields[name])
    seen = Sensed.of_one(names[0], rows[:, 0]) if len(names) == 1 else Sensed(rows)
    if not count:
        return seen
    ids, signatures = (_labels(cloud, fields.get(name)) for name in ("id", "signature"))
    delays = _column(cloud, fields["delay"]).astype(float) if "delay" in fields else None
    return seen._replace(ids=ids, signatures=signatures, delays=delays)


def pack_cloud(scan: Scan) -> PackedCloud:
    """Return a scan as a cloud that `read_cloud` reads exactly, and that RViz draws."""
    given = zip(POLAR, (scan.ranges, scan.bearings), strict=True)
    columns = {name: np.asarray(values, float) for name, values in given if values is not None}
    if len(columns) == 2:
        ranges, bearings = columns.values()
        with np.errstate(invalid="ignore", over="ignore"):
            x, y = (
                (ranges * np.cos(bearings)).astype("f4"),
                (ranges * np.sin(bearings)).astype("f4"),
            )
        columns = {"x": x, "y": y, "z": np.zeros(len(x), "f4"), **columns}
    if scan.delays is not None:
        columns["delay"] = np.asarray(scan.delays, float)
    for name, labels in (("id", scan.ids), ("signature", scan.signatures)):
        if labels is not None:
            columns[name] = label_column(labels)
    return pack_columns(columns)


def pack_columns(columns: Mapping[str, Array]) -> PackedCloud:
    """Return a cloud with a field for each column."""
    layout = np.dtype([(name, column.dtype.newbyteorder("<")) for name, column in columns.items()])
    points, fields, offset = np.empty(len(next(iter(columns.values()))), layout), [], 0
    for name, column in columns.items():
        points[name] = column
        text = column.dtype.kind == "S"
        datatype = _DATATYPES["u1" if text else column.dtype.str[1:]]
        count = column.itemsize if text else 1
        fields.append({"name": name, "offset": offset, "datatype": datatype, "count": count})
        offset += column.itemsize
    return PackedCloud(fields, len(points), offset, points.tobytes())


def _column(cloud: Any, field: Any, kind: str | None = None) -> Array:
    if field.datatype not in _KINDS:
        raise SlamError(f"the cloud's field {field.name} has the unknown type {field.datatype}.")
    dtype = np.dtype(kind or (">" if cloud.is_bigendian else "<") + _KINDS[field.datatype])
    # Many publishers leave row_step at zero.
    strides = max(cloud.row_step, cloud.width * cloud.point_step), cloud.point_step
    last = (cloud.height - 1) * strides[0] + (cloud.width - 1) * strides[1]
    end = field.offset + dtype.itemsize
    if end > cloud.point_step or last + end > len(cloud.data):
        raise SlamError("the cloud's data is shorter than its width, height and fields say.")
    shape = cloud.height, cloud.width
    return np.ndarray(shape, dtype, cloud.data, field.offset, strides).ravel()


def _labels(cloud: Any, field: Any) -> list[Label | None] | None:
    if field is None:
        return None
    if field.count > 1 and _KINDS.get(field.datatype) in ("i1", "u1"):
        texts = _column(cloud, field, f"S{field.count}").tolist()
        return [label(text.decode(errors="replace")) for text in texts]
    return [label(number) for number in _column(cloud, field).tolist()]


def label_column(labels: Sequence[Label | None]) -> Array:
    """Return labels as int32 where all fit, with -1 for unknown, and else as text."""
    known = [label(name) for name in labels]
    if all(name is None or (isinstance(name, int) and name < 2**31) for name in known):
        return np.array([-1 if name is None else name for name in known], "i4")
    texts = [b"" if name is None else str(name).encode() for name in known]
    return np.array(texts, f"S{max(map(len, texts)) // 4 * 4 + 4}")
