"""Text and YAML, however an editor saved them, within stated limits."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.encodings import NOT_UTF8, UNREADABLE, decode

MEGABYTE = 1_000_000
MAX_YAML_BYTES = 16 * MEGABYTE
MAX_YAML_VALUES = 1_000_000
MAX_NESTING = 20
MAX_POWER_CUTS = 100

_TOO_MANY = f"the file is over the limit of {MAX_YAML_VALUES:,} values."
_CONTROL = re.compile("[\x01-\x08\x0e-\x1a]")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30})")
_REAL = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|[0-9]+e[-+]?[0-9]+)")
# 0,25 is a decimal comma, but 1,250 might be thousands and so stays text.
_COMMA_REAL = re.compile(r"[-+]?(?![1-9][0-9]{0,2},[0-9]{3}$)[0-9]+,[0-9]+(e[-+]?[0-9]+)?")


class Section(dict[str, Any]):
    """A YAML mapping that knows the line of each key."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


def refusal(path: Path | str, line: int | None, problem: str) -> SlamError:
    """Return the error for a problem at one place in a file."""
    return SlamError(f"{path}, line {line}: {problem}" if line else f"{path}: {problem}")


def expanded(path: Path | str) -> Path:
    """Return a path with ``~`` spelt out. Unlike `Path.expanduser`, this never raises."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def read_bytes(path: Path | str, count: int) -> bytes:
    """Return up to ``count`` bytes from the start of a file."""
    try:
        with expanded(path).open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise SlamError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: Path | str, limit: int) -> str:
    """Return a file of at most ``limit`` bytes as text with plain line ends and spaces."""
    text, cut_off = read_log_text(path, limit)
    if cut_off:
        problem = "this is not a text file, or a power cut has damaged it. Save it again as UTF-8."
        raise refusal(path, None, problem)
    return text


def read_log_text(path: Path | str, limit: int) -> tuple[str, int]:
    """Return a file's text without the lines that were cut off, and how many those are.

    A power cut leaves zeros in place of what was not yet on the disk.
    """
    data = read_bytes(path, limit + 1)
    if len(data) > limit:
        raise refusal(path, None, f"the file is over the limit of {limit // MEGABYTE} MB.")
    try:
        text = decode(data)
    except UnicodeError:
        text = "\0"
    for odd, plain in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\xa0", " "), ("−", "-")):
        text = text.replace(odd, plain)
    cut_off = 0
    if "\0" in text:
        text, cut_off = _without_zeros(path, text)
    if "```" in text:  # pasted with its Markdown fence
        text = re.sub(r"(?m)^```\w*$", "", text)
    return text.rstrip("\x1a"), cut_off  # DOS's end-of-file mark


def _without_zeros(path: Path | str, text: str) -> tuple[str, int]:
    """Leave out each line that zeros touch, since it may have lost its start or its end."""
    first, *others = re.split("\0+", text, maxsplit=MAX_POWER_CUTS)
    if "\0" in others[-1] or "\n" not in first or _CONTROL.search(first):
        raise refusal(path, None, "this is not a text file, or it is damaged. Save it as UTF-8.")
    lines = "\0".join([first, *others]).split("\n")
    if lines[-1] == "\0":  # The file ends with a whole line.
        lines[-1] = ""
    whole = ["" if "\0" in line else line for line in lines]
    return "\n".join(whole), sum("\0" in line for line in lines)


def read_yaml(path: Path | str, limit: int = MAX_YAML_BYTES) -> object:
    """Return a YAML file as plain values, with a `Section` for each mapping."""
    text = read_text(path, limit)
    if text.count(",") + text.count("- ") > MAX_YAML_VALUES:  # Parsing them would take seconds.
        raise refusal(path, None, _TOO_MANY)
    tab = re.search(r"(?m)^ *\t", text) if "\t" in text else None
    if tab is None:
        return _parse(path, text)
    # YAML forbids indenting by tabs. Take them if every width that makes sense means the same.
    readings, errors = [], []
    for width in (2, 4, 8):
        try:
            readings.append(_parse(path, _without_tabs(text, width)))
        except SlamError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(reading != readings[0] for reading in readings):
        line = text.count("\n", 0, tab.start()) + 1
        raise refusal(path, line, "a tab among spaces leaves the nesting unclear. Use spaces.")
    return readings[0]


def _without_tabs(text: str, width: int) -> str:
    return re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(width), text)


def _parse(path: Path | str, text: str) -> object:
    try:
        return _Builder(path, text).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        problem = f"{error.problem}. Check that the YAML is whole, and its indents and brackets."
        raise refusal(path, line, problem) from None
    except yaml.YAMLError:
        raise refusal(path, None, "it holds control characters. Save it as UTF-8 text.") from None


def plain_value(text: str) -> object:
    """Return unquoted text as a truth value or number where it is one.

    Unlike PyYAML, this reads ``1e-3`` as a number, and leaves ``007``, ``no`` and ``1:30`` as text.
    """
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if _INTEGER.fullmatch(word):
        return int(word)
    if _REAL.fullmatch(word) or _COMMA_REAL.fullmatch(word):
        return float(word.replace(",", "."))
    return text


class _Builder:
    """Builds values from the parser's events, so that a limit stops the work when it is passed."""

    def __init__(self, path: Path | str, text: str) -> None:
        self._path = path
        self._events: Iterator[Any] = yaml.parse(
            text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        )
        self._anchors: dict[str, tuple[object, int, int]] = {}
        """Each one's value, with the count and the levels that an alias of it adds."""
        self._count = self._deepest = 0

    def document(self) -> object:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if found is not None and value is not None:
                    raise self._refusal(event, "a second YAML document starts. Keep one.")
                found = found if value is None else value
        return found

    def _value(self, event: Any, depth: int) -> object:
        before, deepest, self._deepest = self._count, self._deepest, depth
        value: object
        if isinstance(event, yaml.ScalarEvent):
            if UNREADABLE in event.value:
                raise self._refusal(event, NOT_UTF8)
            value = plain_value(event.value) if event.implicit[0] else event.value
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refusal(event, f"*{event.anchor} is not defined above. Quote text.")
            value, size, levels = self._anchors[event.anchor]
            self._count, self._deepest = self._count + size, depth + levels
        elif depth > MAX_NESTING:
            value = None  # Refused below, before any more is parsed.
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth + 1)
        if self._deepest > MAX_NESTING:
            raise self._refusal(event, f"the nesting is over the limit of {MAX_NESTING} levels.")
        self._count += 1
        if self._count > MAX_YAML_VALUES:
            raise self._refusal(event, _TOO_MANY)
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._count - before, self._deepest - depth
        self._deepest = max(deepest, self._deepest)
        return value

    def _mapping(self, depth: int) -> Section:
        section = Section()
        for key in self._members():
            if not isinstance(key, yaml.ScalarEvent):
                raise self._refusal(key, "a key must be a plain name.")
            if key.value in section.lines:
                first = section.lines[key.value]
                raise self._refusal(key, f"'{key.value}' is also on line {first}. Keep one.")
            value = self._value(next(self._events), depth)
            if key.value == "<<":
                for shared in value if isinstance(value, list) else [value]:
                    if not isinstance(shared, dict):
                        raise self._refusal(key, "<< can only merge mappings.")
                    section.update({**shared, **section})
            else:
                section[key.value] = value
                section.lines[key.value] = _line(key)
        return section

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _refusal(self, event: Any, problem: str) -> SlamError:
        return refusal(self._path, _line(event), problem)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
