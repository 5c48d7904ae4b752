"""What a column's heading says: which quantity it holds, and in which unit."""

from __future__ import annotations

import functools
import math
import re
from fractions import Fraction
from typing import NamedTuple

Scale = Fraction | float
"""A unit's size in metres, radians and seconds. A fraction divides without a rounding error."""


def _units(*rows: tuple[str, Scale]) -> dict[str, Scale]:
    return {name: scale for names, scale in rows for name in names.split()}


def _per_second(units: dict[str, Scale]) -> dict[str, Scale]:
    return {f"{name}/s": scale for name, scale in units.items()}


_ONE = Fraction(1)
_TIME = _units(
    ("s sec secs second seconds", _ONE),
    ("ms msec millis millisecond milliseconds", _ONE / 10**3),
    ("us µs μs usec micros microsecond microseconds", _ONE / 10**6),
    ("ns nsec nanos nanosecond nanoseconds", _ONE / 10**9),
)
_LENGTH = _units(
    ("m meter meters metre metres", _ONE),
    ("cm centimeter centimeters centimetre centimetres", _ONE / 100),
    ("mm millimeter millimeters millimetre millimetres", _ONE / 1000),
    ("km", _ONE * 1000),
    ("ft foot feet", 0.3048),
    ("in inch inches", 0.0254),
)
_ANGLE = _units(
    ("rad rads radian radians", _ONE),
    ("mrad", _ONE / 1000),
    ("deg degs degree degrees ° º", math.pi / 180),
)
_SPEED = _per_second(_LENGTH) | _units(("mps", _ONE), ("km/h kmh kph", 1 / 3.6), ("mph", 0.44704))
_TURN_RATE = _per_second(_ANGLE) | _units(("dps", math.pi / 180), ("rpm", math.tau / 60))
GEODETIC = "latitude", "longitude"
"""These are in degrees."""
_DEGREES = _units(("deg degs degree degrees ° º", _ONE), ("rad rads radian radians", 180 / math.pi))
UNITS = {
    **dict.fromkeys(GEODETIC, _DEGREES),
    **dict.fromkeys(("t", "delay"), _TIME),
    **dict.fromkeys(("x", "y", "range", "std", "offset_x", "offset_y"), _LENGTH),
    **dict.fromkeys(("yaw", "bearing", "steering"), _ANGLE),
    **dict.fromkeys(("v", "lateral"), _SPEED),
    "omega": _TURN_RATE,
    "speed": _SPEED | _TURN_RATE,  # The guided vehicle's is that of its wheel.
}
"""The units that each column may have."""
_EVERY_UNIT = {name: scale for units in UNITS.values() for name, scale in units.items()}

_SYNONYMS = {"time": "t", "timestamp": "t", "stamp": "t", "theta": "yaw", "heading": "yaw"}
_LANDMARK = "(?:april_?tag|tag|marker|aruco|fiducial|landmark|lm|beacon|anchor|cone|pole|reflector)"
_LOOSE_NAMES = {
    r"time_stamp|date_?time|date|(?:unix|epoch|utc)(?:_?time)?|(?:.*_)?header_stamp": "t",
    r"(?:.*stamp_)?secs?": "sec",
    r"(?:.*stamp_)?n(?:ano)?secs?": "nanosec",
    r"(?:.*_)?lat(?:itude)?": "latitude",
    r"(?:.*_)?(?:lon|lng|long|longitude)": "longitude",
    r"sigma|stdev|std_?dev": "std",
    r"(?:.*_)?pos(?:ition)?_([xy])": r"\1",
    r"(?:q|quat|quaternion|(?:.*_)?orientation)_?([xyzw])": r"q\1",
    rf"{_LANDMARK}_?(?:id|no|nr|number)|id_{_LANDMARK}|tag|marker|landmark|beacon|anchor|ids": "id",
}
_LONGEST_HEADING = 60
_BRACKETED = re.compile(r"[#%\s]*(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)


class Heading(NamedTuple):
    """A column's name in lower case, and its unit, which is empty if it states none."""

    name: str
    unit: str
    exact: bool
    """An exact heading, such as ``id``, wins over a loose one, such as ``tag_id``."""


@functools.lru_cache(maxsize=1024)
def heading(cell: str) -> Heading:
    """Read a heading such as ``Range (cm)``, ``yaw_deg`` or ``Tag ID``."""
    parts = _BRACKETED.fullmatch(" ".join(cell.lower().split()))
    assert parts is not None
    given, stated = _SYNONYMS.get(parts[1], parts[1]), unit(parts[2] or "")
    if len(given) > _LONGEST_HEADING:
        return Heading(given, stated, True)
    if name := _known(given):
        return Heading(name, stated, name == given)
    for gap in re.finditer(r" in |[ _/]+", "" if stated else given):
        name, suffix = _known(given[: gap.start()]), unit(given[gap.end() :])
        if suffix != "in" and suffix in UNITS.get(name, ()):
            return Heading(name, suffix, False)
    return Heading(given, stated, True)


def unit(text: str) -> str:
    """Return a unit as `UNITS` spells it."""
    text = re.sub(r"\s*(?:/|[ _]per[ _]|_)\s*", "/", text.strip("()[] ").lower())
    text = re.sub(r"/sec(?:ond)?$|[ ·*.]s(?:\^?-1|⁻¹)$", "/s", text)
    return "" if text in ("-", "utc", "iso", "iso 8601") else text


def is_unit(text: str) -> bool:
    """Tell whether a cell could stand in a row of units."""
    return unit(text) in ("", *_EVERY_UNIT)


def scale(name: str, stated: str) -> Scale | None:
    """Return the size of a column's unit, or None if it is not one that the column may have."""
    if not stated or (_EVERY_UNIT.get(stated) == 1 and name not in GEODETIC):
        return _ONE
    return UNITS.get(name, {}).get(stated)


def _known(given: str) -> str:
    """Return the name of the quantity that some words stand for, or nothing."""
    words = re.sub(r"[ ./-]+", "_", given)
    if (name := _SYNONYMS.get(words, words)) in UNITS:
        return name
    for pattern, name in _LOOSE_NAMES.items():
        if found := re.fullmatch(pattern, words):
            return found.expand(name)
    return ""
