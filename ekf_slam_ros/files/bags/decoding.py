"""From bytes to messages, with the definitions of the bag, of ``--msg-path``, or built in."""

from __future__ import annotations

import contextlib
import functools
import itertools
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.bags import compression
from ekf_slam_ros.files.bags.bag import ZSTD, Bag
from ekf_slam_ros.files.bags.built_in import DEFINITIONS, NAMESAKES
from ekf_slam_ros.files.bags.contents import Topic
from ekf_slam_ros.files.text import MEGABYTE, expanded, read_text, refusal
from ekf_slam_ros.messages.forms import Form

UNDECODABLE = (SerdeError, AssertionError, IndexError, TypeError, *compression.DAMAGE)
TRIED = 50  # messages, to tell namesakes apart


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


class Decoder:
    """Decodes one topic. On a bad message it raises an `UNDECODABLE`."""

    def __init__(
        self, topic: Topic, files: dict[str, Path], built_in: Mapping[str, str] = DEFINITIONS
    ) -> None:
        if topic.encoding not in ("cdr", "ros1"):
            raise SlamError(f"{topic.name} is encoded as '{topic.encoding}'. Record it as cdr.")
        # A store for each topic, since two packages' copies of one type may differ.
        self._topic, self._store = topic, get_typestore(Stores.EMPTY)
        known, needed, types = _from_bag(topic), [topic.type], {}
        while needed:
            name = needed.pop()
            if name not in types and name not in self._store.fielddefs:
                types[name] = known.get(name) or _from_elsewhere(name, files, built_in)
                needed += _nested_types(types[name])
        self.has_namesake = any(n in NAMESAKES and n not in known | files for n in types)
        try:
            self._store.register(types)
            self._store.get_msgdef(topic.type)
            self.form = form_in(self._store.fielddefs, topic.type)
        except (TypesysError, SyntaxError, RecursionError) as error:
            raise SlamError(f"The definition of {topic.type} is not valid: {error}") from None

    def __call__(self, data: bytes) -> Any:
        """Return the message in some bytes."""
        if self._topic.encoding == "ros1":
            return self._store.deserialize_ros1(data, self._topic.type)
        plain = compression.unpack(data, "zstd") if data[:4] == ZSTD else data
        return self._store.deserialize_cdr(plain, self._topic.type)

    def fits(self, data: bytes) -> bool:
        """Tell whether some bytes can be decoded."""
        try:
            self(data)
        except UNDECODABLE:
            return False
        return True


def decoder(bag: Bag, topic: Topic, files: dict[str, Path]) -> Decoder:
    """Return a topic's decoder. Of two built-in layouts, it has the one that the messages fit."""
    usual = Decoder(topic, files)
    if not usual.has_namesake:
        return usual
    other = Decoder(topic, files, DEFINITIONS | NAMESAKES)
    # An empty list fits both.
    votes = (other.fits(data) - usual.fits(data) for *_, data in bag.records([topic]))
    return other if sum(itertools.islice(filter(None, votes), TRIED)) > 0 else usual


def form_in(definitions: Mapping[str, Any], name: str) -> Form:
    """Return the form of a type among the definitions of ``rosbags``."""
    constants, members = definitions[name]
    fields = {}
    for field, (kind, detail) in members:
        if many := kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        form = form_in(definitions, detail) if kind == Nodetype.NAME else Form(detail[0])
        fields[field] = form._replace(many=many)
    return Form(name, fields, {constant: value for constant, _, value in constants})


def _from_bag(topic: Topic) -> dict[str, Any]:
    """Return the types that a bag defines in ``.msg`` form. Those in IDL are looked up instead."""
    if topic.definition.strip() and "\nIDL: " not in topic.definition:
        with contextlib.suppress(TypesysError):
            return get_types_from_msg(topic.definition, topic.type)
    return {}


def _from_elsewhere(name: str, files: dict[str, Path], built_in: Mapping[str, str]) -> Any:
    if name in files:
        try:
            return get_types_from_msg(read_text(files[name], MEGABYTE), name)[name]
        except TypesysError:
            raise refusal(files[name], None, "this is not a valid message definition.") from None
    if name in built_in:
        return get_types_from_msg(built_in[name], name)[name]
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
