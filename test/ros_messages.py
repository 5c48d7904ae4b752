"""Really serialised messages and bags for the tests, made with ``rosbags``."""

import functools
import math
import sqlite3

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Pose, arc, between, transform
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.bags.built_in import DEFINITIONS
from ekf_slam_ros.files.bags.decoding import form_in
from ekf_slam_ros.messages.intake import Intake

OPTICAL = (-0.5, 0.5, -0.5, 0.5)
LANDMARKS = {0: (3.0, 1.0), 1: (4.0, -1.5), 2: (5.0, 3.0)}
_NUMPY = {"bool": bool, "byte": np.uint8, "char": np.uint8}


@functools.cache
def store(ros1=False):
    return store_with({}, ros1)


def store_with(definitions, ros1=False):
    """Return the standard and built-in types, and others with semicolons for their line ends."""
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    extra = {
        **DEFINITIONS,
        "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
        "acme_msgs/msg/Mood": "string word; float32 level",
        **definitions,
    }
    for name, text in extra.items():
        types.register(get_types_from_msg(text.replace("; ", "\n"), name))
    return types


def build(kind, values, types):
    """Return a message from nested dicts, or tuples in field order. What is left out is zero."""
    fields = types.fielddefs[kind][1]
    if not isinstance(values, dict):
        values = dict(zip((name for name, _ in fields), values or (), strict=False))
    assert set(values) <= {name for name, _ in fields}
    return types.types[kind](*(_field(form, values.get(name), types) for name, form in fields))


def _field(form, value, types):
    node, detail = form
    if node == Nodetype.NAME:
        return build(detail, value, types)
    if node == Nodetype.BASE:
        return value if value is not None else "" if detail[0] == "string" else 0
    item, size = detail
    if isinstance(value, np.ndarray):
        return value.astype(item[1][0])
    value = [None] * (size if node == Nodetype.ARRAY else 0) if value is None else value
    items = [_field(item, part, types) for part in value]
    numeric = item[0] == Nodetype.BASE and item[1][0] != "string"
    return np.array(items, _NUMPY.get(item[1][0], item[1][0])) if numeric else items


def serialise(kind, values, types=None):
    types = types or store()
    return bytes(types.serialize_cdr(build(kind, values, types), kind))


def header(t, frame):
    return {"stamp": divmod(round(t * 1e9), 10**9), "frame_id": frame}


def yaw(angle):
    return 0.0, 0.0, math.sin(angle / 2), math.cos(angle / 2)


def odom(t, x=0.0, y=0.0, angle=0.0, twist=None, rotation=None, topic="/odom", covariance=None):
    """Return one message as (topic, type, values), like the functions below."""
    pose = {"pose": ((x, y, 0.0), rotation or yaw(angle)), "covariance": covariance}
    values = {"header": header(t, "odom"), "child_frame_id": "base_link", "pose": pose}
    if twist:
        values["twist"] = {"twist": ((twist[0], 0.0, 0.0), (0.0, 0.0, twist[1]))}
    return topic, "nav_msgs/msg/Odometry", values


def tf(t, parent, child, position=(0.0, 0.0, 0.0), rotation=(0.0, 0.0, 0.0, 1.0), topic="/tf"):
    stamped = header(t, parent), child, (tuple(position), tuple(rotation))
    return topic, "tf2_msgs/msg/TFMessage", {"transforms": [stamped]}


def static(parent, child, *placement):
    return tf(0.0, parent, child, *placement, topic="/tf_static")


def cloud(t, frame, topic="/detections", kind="<f8", **columns):
    data = np.column_stack(list(columns.values())).astype(kind)
    size, datatype = data.itemsize, {"f4": 7, "f8": 8}[kind[1:]]
    values = {
        "header": header(t, frame),
        "height": 1,
        "width": len(data),
        "fields": [(name, size * k, datatype, 1) for k, name in enumerate(columns)],
        "is_bigendian": kind[0] == ">",
        "point_step": size * len(columns),
        "data": data.tobytes(),
    }
    return topic, "sensor_msgs/msg/PointCloud2", values


def true_pose(t):
    return arc(0.4 * (t - 100), 0.0, 0.1 * (t - 100))


def seen_from(t, mount):
    """Return `LANDMARKS` as complex points in a level sensor's frame."""
    points = np.array([complex(*point) for point in LANDMARKS.values()])
    in_base = transform(between(true_pose(t), Pose()), points)
    return transform(between(mount, Pose()), in_base)


def drive(sense, steps=30, motion=lambda t: [odom(t, *true_pose(t))]):
    """Return the messages of an exact drive, with ``sense(t)`` at every step."""
    return [m for k in range(steps) for t in [100 + k / 10] for m in (*motion(t), *sense(t))]


def plain_drive(steps=30, **options):
    def sense(t):
        points = seen_from(t, Pose(0.2, 0.1, 0.3))
        return [cloud(t, "laser", x=points.real, y=points.imag, id=list(LANDMARKS))]

    mount = static("base_link", "laser", (0.2, 0.1, 0.5), yaw(0.3))
    return [mount, *drive(sense, steps, **options)]


def take(messages, types=None, **settings):
    """Return the events and the tally of messages that have been serialised and read back."""
    tally, events, types = Tally(), [], types or store()
    intake = Intake(Parameters.of(settings), tally)
    for topic, kind, values in messages:
        message = types.deserialize_cdr(serialise(kind, values, types), kind)
        events += intake.add(topic, kind, message, form_in(types.fielddefs, kind))
    return events + intake.flush(), tally


def scans(events):
    return [event for event in events if isinstance(event, Scan)]


def mapped(events, tally=None, **settings):
    estimator = Engine(settings, tally=tally)
    for event in events:
        estimator.add(event)
    estimator.finish()
    return {landmark.id: (landmark.x, landmark.y) for landmark in estimator.landmarks()}


def same_map(found, expected=LANDMARKS, tolerance=1e-5):
    return found.keys() == expected.keys() and all(
        math.dist(found[name], expected[name]) < tolerance for name in expected
    )


def write_bag(path, messages, storage="SQLITE3", compression="NONE", types=None, start=0):
    """Record messages 1 ms apart. The storage ``HUMBLE`` is SQLite without definitions."""
    plugin = rosbag2.StoragePlugin[storage.replace("HUMBLE", "SQLITE3")]
    writer, topics = rosbag2.Writer(path, version=8, storage_plugin=plugin), {}
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for k, (topic, kind, values) in enumerate(messages, start):
            if topic not in topics:
                topics[topic] = writer.add_connection(topic, kind, typestore=types or store())
            data = values if isinstance(values, bytes) else serialise(kind, values, types)
            writer.write(topics[topic], 10**11 + k * 10**6, data)
    if storage == "HUMBLE":
        database = sqlite3.connect(next(path.glob("*.db3")))
        database.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;"
        )
        database.close()
    return path


def write_ros1_bag(path, messages, compression=None, types=None):
    writer, topics, types = rosbag1.Writer(path), {}, types or store(ros1=True)
    writer.chunk_threshold = 4000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    with writer:
        for k, (topic, kind, values) in enumerate(messages):
            if topic not in topics:
                topics[topic] = writer.add_connection(topic, kind, typestore=types)
            data = types.serialize_ros1(build(kind, values, types), kind)
            writer.write(topics[topic], 10**11 + k * 10**6, data)
    return path
