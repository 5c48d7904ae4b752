"""From bytes to messages, with the definitions of the bag, of ``--msg-path``, or built in."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.bags import compression
from ekf_slam_ros.files.bags.bag import ZSTD
from ekf_slam_ros.files.bags.built_in import DEFINITIONS
from ekf_slam_ros.files.bags.contents import Topic
from ekf_slam_ros.files.text import MEGABYTE, expanded, read_text, refusal

UNDECODABLE = (SerdeError, AssertionError, IndexError, TypeError, *compression.DAMAGE)


def message_files(folders: Iterable[Path]) -> dict[str, Path]:
    """Return the ``.msg`` files by type name. A folder is a package, its ``msg``, or above them."""
    files: dict[str, Path] = {}
    for given in folders:
        folder = expanded(given).absolute()
        found = [p for depth in range(4) for p in sorted(folder.glob("*/" * depth + "*.msg"))]
        if not found:
            raise SlamError(f"{given} has no .msg files. Give --msg-path a package's folder.")
        for path in found:
            files.setdefault(f"{_package_of(path.parent)}/msg/{path.stem}", path)
    return files


def decoder(topic: Topic, files: dict[str, Path]) -> Callable[[bytes], Any]:
    """Return the function that decodes a topic. On a bad message it raises an `UNDECODABLE`."""
    if topic.encoding not in ("cdr", "ros1"):
        raise SlamError(f"{topic.name} is encoded as '{topic.encoding}'. Record it as cdr.")
    # A store for each topic, since two packages' copies of one type may differ.
    store = get_typestore(Stores.EMPTY)
    known, needed, types = _from_bag(topic), [topic.type], {}
    while needed:
        name = needed.pop()
        if name not in types and name not in store.fielddefs:
            types[name] = known.get(name) or _from_elsewhere(name, files)
            needed += _nested_types(types[name])
    try:
        store.register(types)
        store.get_msgdef(topic.type)
    except (TypesysError, SyntaxError, RecursionError) as error:
        raise SlamError(f"The definition of {topic.type} is not valid: {error}") from None
    if topic.encoding == "ros1":
        return lambda data: store.deserialize_ros1(data, topic.type)

    def decode(data: bytes) -> Any:
        plain = compression.unpack(data, "zstd") if data[:4] == ZSTD else data
        return store.deserialize_cdr(plain, topic.type)

    return decode


def _from_bag(topic: Topic) -> dict[str, Any]:
    """Return the types that a bag defines in ``.msg`` form. Those in IDL are looked up instead."""
    if topic.definition.strip() and "\nIDL: " not in topic.definition:
        with contextlib.suppress(TypesysError):
            return get_types_from_msg(topic.definition, topic.type)
    return {}


def _from_elsewhere(name: str, files: dict[str, Path]) -> Any:
    if name in files:
        try:
            return get_types_from_msg(read_text(files[name], MEGABYTE), name)[name]
        except TypesysError:
            raise refusal(files[name], None, "this is not a valid message definition.") from None
    if name in DEFINITIONS:
        return get_types_from_msg(DEFINITIONS[name], name)[name]
    if name not in _standard_types():
        package = name.partition("/")[0]
        raise SlamError(f"{name} is not defined. Give the folder of {package} with --msg-path.")
    return _standard_types()[name]


@functools.cache
def _standard_types() -> dict[str, Any]:
    return get_typestore(Stores.ROS2_HUMBLE).fielddefs


def _nested_types(definition: Any) -> list[str]:
    names = []
    for _, (kind, detail) in definition[1]:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            names.append(detail)
    return names


def _package_of(folder: Path) -> str:
    """Return the name in ``package.xml``, since a checkout's folder may be called anything."""
    for package in (folder, folder.parent):
        if (package / "package.xml").is_file():
            text = read_text(package / "package.xml", MEGABYTE)
            if name := re.search(r"<name>\s*(\w+)\s*</name>", text):
                return name[1]
    return folder.parent.name if folder.name == "msg" else folder.name
