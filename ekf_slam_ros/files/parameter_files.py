"""ROS 2 parameter files. One file serves the node and the command."""

from __future__ import annotations

import difflib
import fnmatch
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from ekf_slam_ros.core import settings
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import TABLE
from ekf_slam_ros.files.atomic import write_atomically
from ekf_slam_ros.files.shipped import shipped
from ekf_slam_ros.files.text import MEGABYTE, Section, read_yaml, refusal

NODE_NAME = "ekf_slam"
MAX_PARAMETER_BYTES = MEGABYTE
_BLOCK = "ros__parameters"
EVERY_NODES_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_SOURCES = ("world", "preset", "params_file")
"""The node's own parameters, which say where the others came from."""
_GROUPS = {name.partition(".")[0] for name in TABLE}
_Row = tuple[str, object, int | None]
"""A name as it was written, its value and its line."""


class ForOtherNodesError(SlamError):
    """A sound parameter file that has nothing for the SLAM node."""


def read_parameters(path: Path | str, node: str = "") -> dict[str, object]:
    """Return the checked values that a file gives the SLAM node, by dotted name.

    The file is keyed ``/**`` or by the node's name in any namespace, or is a bare mapping.
    ``node`` is the full name of a running node, which chooses among several robots' blocks.
    """
    rows = _rows_for_node(path, node)
    # `ros2 param dump` lists all the sources, beside every value that came from them.
    is_dump = {given for given, _, _ in rows}.issuperset(_SOURCES)
    preset: dict[str, object] = {}
    values = {}
    for given, value, line in rows:
        name = given.strip().lower()
        if _head(name) in EVERY_NODES_OWN or (name in _SOURCES and (is_dump or value == "")):
            continue
        if value is None and name in _GROUPS and name not in TABLE:
            continue  # All of the group's lines are commented out.
        try:
            if name == "preset":
                preset = _shipped_preset(value)
            else:
                values[name] = _checked(given, value)
        except SlamError as error:
            raise refusal(path, line, str(error)) from None
    return preset | values


def asks_for_sim_time(path: Path | str, node: str = "") -> bool:
    """Tell whether a file sets ``use_sim_time`` for the SLAM node, whatever it does for others."""
    stated = [value for name, value, _ in _rows_for_node(path, node) if name == "use_sim_time"]
    return bool(stated) and stated[-1] is True


def write_parameters(path: Path | str, values: Mapping[str, object], comment: str = "") -> None:
    """Write a file that applies to the node under any name and namespace."""
    lines = [f"# {line}".rstrip() for line in comment.splitlines()]
    rows = [
        f"    {name}: {text}"
        for name, value, _ in settings.leaves(values)
        if (text := _spelt(value)) != "[]"  # ROS refuses an empty list, which has no type.
    ]
    lines += ["/**:", f"  {_BLOCK}:", *(rows or ["    use_sim_time: false"])]
    with write_atomically(path) as file:
        file.write("\n".join([*lines, ""]).encode())


def quoted(text: str) -> str:
    """Return text as a YAML scalar that every reader takes for text."""
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=1e9).strip()


def real(number: float) -> str:
    """Return a number with all its digits, and the point without which PyYAML sees text."""
    text = repr(float(number))
    return text if "." in text else text.replace("e", ".0e")


def _spelt(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spelt, value))}]"
    if isinstance(value, str):
        return quoted(value)
    return real(value) if isinstance(value, float) else str(value).lower()


def _checked(given: str, value: object) -> object:
    name = given.strip().lower()
    if name in _SOURCES:
        raise SlamError(f"{name} cannot be set in this file. Give it beside it, as {name}:=...")
    if name not in TABLE:
        raise SlamError(settings.unknown_name(given, TABLE))
    if value is None:
        raise SlamError(f"{name} has no value. Give one, or remove the line.")
    checked = settings.convert(name, value, TABLE[name])
    return list(checked) if isinstance(checked, tuple) else checked


def _shipped_preset(value: object) -> dict[str, object]:
    presets = shipped("preset")
    row = settings.Setting("", "", "", None, None, tuple(presets))
    return read_parameters(presets[str(settings.convert("preset", value, row))])


def _rows_for_node(path: Path | str, node: str) -> list[_Row]:
    """Return the rows that apply, with the node's own after those for every node."""
    document = read_yaml(path, MAX_PARAMETER_BYTES)
    if document is None:
        return []
    if not isinstance(document, Section):
        raise refusal(path, 1, "this is not a parameter file. Give lines of 'name: value'.")
    blocks = {key: list(settings.leaves(block)) for key, block in _blocks(path, document, "")}
    if not blocks:
        return list(settings.leaves(document))
    shared, own = _keys_for_node(path, blocks, node)
    for_all = [row for key in shared for row in blocks[key]]
    if any(key not in (*shared, *own) and not _looks_ours(rows) for key, rows in blocks.items()):
        for_all = [row for row in for_all if _may_be_ours(row[0])]  # The rest is the others'.
    return for_all + [row for key in own for row in blocks[key]]


def _keys_for_node(
    path: Path | str, blocks: Mapping[str, list[_Row]], node: str
) -> tuple[list[str], list[str]]:
    """Return the keys whose wildcards take in the node, and the one that names it, if any."""
    namespace, _, name = node.rpartition("/")
    last = {key: key.rpartition("/")[2] or "*" for key in blocks}
    keys = [k for k in blocks if any(fnmatch.fnmatch(n, last[k]) for n in (NODE_NAME, name) if n)]
    spaces = {key: key.rpartition("/")[0] for key in keys}
    if node and any(space == namespace for space in spaces.values() if space):  # Several robots.
        keys = [key for key in keys if fnmatch.fnmatch(namespace, spaces[key] or "*")]
    shared = [key for key in keys if "*" in last[key]]
    own = [node] if node in keys else [key for key in keys if key not in shared]
    problem = f"it has parameters for {', '.join(blocks)}. Key the one to use '/**'."
    if not keys:
        foreign = any(_names(rows) for rows in blocks.values()) or len(blocks) > 1
        if foreign and not any(map(_looks_ours, blocks.values())):
            problem = f"it is for other nodes: {', '.join(blocks)}. Key ours '{NODE_NAME}'."
            raise ForOtherNodesError(str(refusal(path, None, problem)))
        own = list(blocks)  # The node was renamed.
    if len(own) > 1:
        raise refusal(path, None, problem)
    return shared, own


def _looks_ours(rows: list[_Row]) -> bool:
    """Most names must be ours, since other nodes have an ``odom_frame`` or a ``mode`` too."""
    names = _names(rows)
    return 2 * sum(map(_may_be_ours, names)) > len(names)


def _names(rows: list[_Row]) -> list[str]:
    return [name for name, _, _ in rows if _head(name) not in EVERY_NODES_OWN]


def _may_be_ours(name: str) -> bool:
    """Tell whether a name is ours, or so nearly that it should be refused as a slip."""
    known = [*_GROUPS, *_SOURCES, *EVERY_NODES_OWN]
    return _head(name) in known or bool(difflib.get_close_matches(name, TABLE, 1, cutoff=0.9))


def _head(name: str) -> str:
    return name.strip().lower().partition(".")[0]


def _blocks(path: Path | str, section: Section, node: str) -> Iterator[tuple[str, Section]]:
    for key, value in section.items():
        if key.lower() == _BLOCK:
            if not isinstance(value, Section | None):
                raise refusal(path, section.lines.get(key), f"indent 'name: value' under {_BLOCK}.")
            if strays := [name for name in section if _head(name) in _GROUPS]:
                line = section.lines.get(strays[0])
                raise refusal(path, line, f"indent '{strays[0]}' so that it is under {_BLOCK}.")
            yield node, value or Section()
        elif key.lower().replace("_", "") == "rosparameters":
            raise refusal(path, section.lines.get(key), f"write {_BLOCK}, with two underscores.")
        elif isinstance(value, Section):
            yield from _blocks(path, value, f"{node}/{key.strip('/')}")
