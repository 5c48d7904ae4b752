"""ROS 2 parameter files. One file serves the node and the command."""

from __future__ import annotations

import fnmatch
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from ekf_slam_ros.core import settings
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import TABLE
from ekf_slam_ros.files.atomic import write_atomically
from ekf_slam_ros.files.text import MEGABYTE, Section, read_yaml, refusal

NODE_NAME = "ekf_slam"
MAX_PARAMETER_BYTES = MEGABYTE
_BLOCK = "ros__parameters"
EVERY_NODES_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_GROUPS = {name.partition(".")[0] for name in TABLE}


def read_parameters(path: Path | str) -> dict[str, object]:
    """Return the checked values that a file gives the SLAM node, by dotted name.

    The file is keyed ``/**`` or by the node's name in any namespace, or is a bare mapping.
    """
    document = read_yaml(path, MAX_PARAMETER_BYTES)
    if document is None:
        return {}
    if not isinstance(document, Section):
        raise refusal(path, 1, "this is not a parameter file. Give lines of 'name: value'.")
    values = {}
    for block in _blocks_for_node(path, document):
        for given, value, line in settings.leaves(block):
            name = given.strip().lower()
            if name.partition(".")[0] in EVERY_NODES_OWN:
                continue
            if value is None and name in _GROUPS and name not in TABLE:
                continue  # All of the group's lines are commented out.
            if name not in TABLE:
                raise refusal(path, line, settings.unknown_name(given, TABLE))
            if value is None:
                raise refusal(path, line, f"{name} has no value. Give one, or remove the line.")
            try:
                checked = settings.convert(name, value, TABLE[name])
            except SlamError as error:
                raise refusal(path, line, str(error)) from None
            values[name] = list(checked) if isinstance(checked, tuple) else checked
    return values


def asks_for_sim_time(path: Path | str) -> bool:
    """Tell whether a file sets ``use_sim_time`` for the SLAM node, whatever it does for others."""
    document = read_yaml(path, MAX_PARAMETER_BYTES)
    blocks = _blocks_for_node(path, document) if isinstance(document, Section) else []
    stated = [block["use_sim_time"] for block in blocks if "use_sim_time" in block]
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


def _blocks_for_node(path: Path | str, document: Section) -> list[Section]:
    """Return the blocks that apply, with the node's own after those for every node."""
    blocks = dict(_blocks(path, document, ""))
    if not blocks:
        return [document]
    last = {node: node.rpartition("/")[2] or "*" for node in blocks}
    shared = [n for n in blocks if "*" in last[n] and fnmatch.fnmatch(NODE_NAME, last[n])]
    own = [node for node in blocks if last[node] == NODE_NAME]
    if not shared and not own and len(blocks) == 1:
        own = list(blocks)  # The node was renamed.
    if len(own) > 1 or not (shared or own):
        problem = f"it has parameters for {', '.join(blocks)}. Key the one to use '/**'."
        raise refusal(path, None, problem)
    return [blocks[node] for node in shared + own]


def _blocks(path: Path | str, section: Section, node: str) -> Iterator[tuple[str, Section]]:
    for key, value in section.items():
        if key.lower() == _BLOCK:
            if not isinstance(value, Section | None):
                raise refusal(path, section.lines.get(key), f"indent 'name: value' under {_BLOCK}.")
            if strays := [name for name in section if name.lower().partition(".")[0] in _GROUPS]:
                line = section.lines.get(strays[0])
                raise refusal(path, line, f"indent '{strays[0]}' so that it is under {_BLOCK}.")
            yield node, value or Section()
        elif key.lower().replace("_", "") == "rosparameters":
            raise refusal(path, section.lines.get(key), f"write {_BLOCK}, with two underscores.")
        elif isinstance(value, Section):
            yield from _blocks(path, value, f"{node}/{key.strip('/')}")
