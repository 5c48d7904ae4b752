"""Typed, bounded and described settings, held in nested frozen dataclasses."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import math
import numbers
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from ekf_slam_ros.core.errors import SlamError

T = TypeVar("T")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Setting(NamedTuple):
    """One row of a table of settings. Its type is that of its default."""

    default: Any
    unit: str
    description: str
    low: float | None
    high: float | None
    choices: tuple[str, ...]


def setting(
    default: Any,
    unit: str,
    description: str,
    low: float | None = None,
    high: float | None = None,
    choices: tuple[str, ...] = (),
) -> Any:
    """Declare a dataclass field. A tuple holds numbers if it has bounds, and text if not."""
    row = Setting(default, unit, description, low, high, choices)
    return dataclasses.field(default=default, metadata={"setting": row})


@functools.cache
def table(group: type) -> dict[str, Setting]:
    """Return a dataclass's settings by dotted name."""
    rows = {}
    for field in dataclasses.fields(group):
        if "setting" in field.metadata:
            rows[field.name] = field.metadata["setting"]
        elif dataclasses.is_dataclass(field.default_factory):
            inner = table(field.default_factory)
            rows.update({f"{field.name}.{name}": row for name, row in inner.items()})
    return rows


def values(group: Any) -> dict[str, object]:
    """Return a dataclass's values by dotted name, with lists for tuples."""
    kind: type = type(group)
    found = {name: functools.reduce(getattr, name.split("."), group) for name in table(kind)}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in found.items()}


def leaves(
    nested: Mapping[str, object], prefix: str = ""
) -> Iterator[tuple[str, object, int | None]]:
    """Yield dotted names and values, with their lines if the mappings have a table ``lines``."""
    for key, value in nested.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value, getattr(nested, "lines", {}).get(key)


def apply(group: T, *layers: Mapping[str, object]) -> T:
    """Return a copy of a dataclass with checked values laid over it."""
    kind: type = type(group)
    rows = table(kind)
    for layer in layers:
        for given, value, _ in leaves(layer):
            name = given.strip().lower()
            if name not in rows:
                raise SlamError(unknown_name(given, rows))
            group = _replace(group, name.split("."), convert(name, value, rows[name]))
    return group


def unknown_name(name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, and which known one is nearest."""
    names = list(known)
    nearest = [n for n in names if n.endswith(f".{name}")]
    nearest = nearest or difflib.get_close_matches(name, names, n=1, cutoff=0.55)
    hint = f"Did you mean '{nearest[0]}'?" if nearest else "Remove it, or see docs/reference.md."
    return f"Unknown parameter '{name}'. {hint}"


def convert(name: str, value: object, row: Setting) -> object:
    """Return a value as its setting's type, or refuse it by name."""
    if isinstance(row.default, tuple):
        if isinstance(value, str):
            value = [part for part in value.strip("[] ").split(",") if part.strip()]
        if not isinstance(value, Iterable):
            raise _refusal(name, value, "a list")
        item = row._replace(default="" if row.low is None else 0.0)
        return tuple(convert(name, part, item) for part in value)
    if isinstance(row.default, bool):
        word = str(value).strip().lower()
        if word not in _TRUTH:
            raise _refusal(name, value, "true or false")
        return _TRUTH[word]
    if isinstance(row.default, str):
        return _text(name, value, row)
    return _number(name, value, row)


def _text(name: str, value: object, row: Setting) -> str:
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        raise _refusal(name, value, "one of " + ", ".join(row.choices) if row.choices else "text")
    text = str(value).strip()
    if row.choices and text.lower() not in row.choices:
        raise _refusal(name, value, "one of " + ", ".join(row.choices))
    return text.lower() if row.choices else text


def _number(name: str, value: object, row: Setting) -> float:
    whole = isinstance(row.default, int)
    low = -math.inf if row.low is None else row.low
    high = math.inf if row.high is None else row.high
    wanted = f"a {'whole ' if whole else ''}number from {low:g} to {high:g} {row.unit}".strip()
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise _refusal(name, value, wanted)
    try:
        number = float(value)  # Text too, since PyYAML reads 1e-3 as text.
    except (ValueError, OverflowError):
        raise _refusal(name, value, wanted) from None
    if not (math.isfinite(number) and low <= number <= high) or (whole and number % 1):
        raise _refusal(name, value, wanted)
    return int(number) if whole else number


def _refusal(name: str, value: object, wanted: str) -> SlamError:
    return SlamError(f"{name} is {reprlib.repr(value)}: give {wanted}.")


def _replace(group: Any, path: list[str], value: object) -> Any:
    head, *rest = path
    new = _replace(getattr(group, head), rest, value) if rest else value
    return dataclasses.replace(group, **{head: new})
