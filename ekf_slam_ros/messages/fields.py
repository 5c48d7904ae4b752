"""Where a message of any type holds its detections: as ``fields`` says, or by the usual names.

A guess is made only where it is the only one. A wrong one would give a wrong map in silence.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import DetectionFields
from ekf_slam_ros.messages.forms import Form

MARKER = "visualization_msgs/msg/Marker"
AUTO, NONE = ("", "auto"), "none"
POLAR = "range", "bearing"
USUAL = {
    "range": r"(range|distance)s?",
    "bearing": r"(bearing|azimuth|angle)s?",
    "elevation": r"elevations?",
    "id": r"((marker|tag|fiducial|aruco|landmark|beacon|anchor|cone|object|track|tracking)_)?ids?",
    "signature": r"(cone_)?(signature|colou?r|class_id|class_name|label|category|type)s?",
}
PLACES = {"position", "pos", "pose", "point", "location", "centroid", "transform", "translation"}
PIXELS = {"pixel", "pixels", "px", "image", "uv", "corners", "width"}
CLASSES = {"blue", "yellow", "orange", "red", "green", "white", "black", "unknown"}

Steps = tuple[str | int, ...]
"""Attributes and indices, one after the other."""


class Place(NamedTuple):
    """Where each detection's value is."""

    steps: Steps
    form: Form
    beside: bool = False
    """Whether the steps lead from the message to a list of all values, not from a detection."""

    def __str__(self) -> str:
        text = "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in self.steps)
        return text.lstrip(".") or "x and y"


class Reading(NamedTuple):
    """How one type of message is read."""

    lists: list[Place]
    """Empty if the message is itself the detection, or holds a list for each value."""
    places: dict[str, Place]
    """By role: a position, or a range, a bearing or both, and an elevation; an id; a signature."""
    classed_by_list: bool

    def __str__(self) -> str:
        found = {role: str(place) for role, place in self.places.items()}
        if self.classed_by_list:
            found["signature"] = "the list's name"
        parts = [f"{role} from {where}" for role, where in found.items()]
        parts += [f"no {role}" for role in ("id", "signature") if role not in found]
        lists = ", ".join(map(str, self.lists))
        return f"{f'detections in {lists}' if lists else 'no list'}; {'; '.join(parts)}"


def names_fields(wanted: DetectionFields) -> bool:
    """Tell whether the user has named any field."""
    texts = *wanted.lists, wanted.position, wanted.range, wanted.bearing, wanted.id
    return any(text.lower() not in (*AUTO, NONE) for text in (*texts, wanted.signature))


def value_alone(wanted: DetectionFields) -> str:
    """Return ``range`` or ``bearing``, if the user says that the other is not measured."""
    measured = [role for role in POLAR if getattr(wanted, role).lower() != NONE]
    return measured[0] if len(measured) == 1 else ""


def among_several(message: Form, wanted: DetectionFields, built_in: bool) -> DetectionFields:
    """Return what holds for one of several topics, where ``wanted`` may describe another.

    A `value_alone` is meant for a driver that gives no more. A position beside that value and an
    id does not make a type an ordinary detector, since UWB drivers send the anchor's own.
    """
    if not (alone := value_alone(wanted)):
        return wanted
    forms = [message, *(form for form in message.fields.values() if form.many)]
    forms += [place.form for text in wanted.lists if (place := _follow(message, text))]

    def fits(text: str) -> bool:
        return text.lower() == NONE or any(_follow(f._replace(many=False), text) for f in forms)

    lacking = [role for role in (alone, "id", "signature") if not fits(getattr(wanted, role))]
    changes: dict[str, Any] = dict.fromkeys(lacking, "auto")
    own = replace(wanted, lists=tuple(filter(fits, wanted.lists)), **changes)
    if built_in:
        return replace(own, range="auto", bearing="auto")
    changes = {role: "auto" for role in POLAR if role != alone}
    whole = replace(own, **changes)
    halves = replace(whole, range=NONE), replace(whole, bearing=NONE)
    has_both = all(_roles(message, one) for one in halves)
    is_driver = "id" in _roles(message, own) or not _roles(message, whole)
    return own if is_driver and not has_both else whole


def _roles(message: Form, wanted: DetectionFields) -> set[str]:
    try:
        return set(find_reading(message, wanted).places)
    except SlamError:
        return set()


def find_reading(message: Form, wanted: DetectionFields) -> Reading:
    """Return the one reading of a type, or raise the reason why there is none."""
    lists = _lists(message, wanted)
    item = (lists[0].form if lists else message)._replace(many=False)
    scope = _Scope(message, item, wanted)
    places = scope.geometry()
    by_list = len(lists) > 1 and wanted.signature.lower() in AUTO
    for role in ("id", "signature"):
        # A marker's id is mostly its index in this one message, and its type is its shape.
        if place := scope.label(role, guess=item.name != MARKER):
            places[role] = place
    return Reading(lists, places, by_list and "signature" not in places)


def _lists(message: Form, wanted: DetectionFields) -> list[Place]:
    if named := [text for text in wanted.lists if text.lower() not in AUTO]:
        lists = [_follow(message, text) for text in dict.fromkeys(named)]
        for text, place in zip(dict.fromkeys(named), lists, strict=True):
            if place is None or not (place.form.many and place.form.fields):
                raise SlamError(f"fields.lists names '{text}', which is no list of messages in it")
        found = [place for place in lists if place]
    else:
        every = [Place((n,), f) for n, f in message.fields.items() if f.many and f.fields]
        every = [p for p in every if message.name != MARKER and not _words(p) & PIXELS]
        found = [p for p in every if _Scope(message, p.form, wanted).has_geometry()]
        if len(found) > 1 and not all(_words(place) & CLASSES for place in found):
            raise SlamError(f"fields.lists must choose among {', '.join(map(str, found))}")
        if len(every) == 1 and not found and not _Scope(message, message, wanted).has_geometry():
            found = every  # What is wrong is then said of its items.
    if len({place.form.name for place in found}) > 1:
        names = ", ".join(map(str, found))
        raise SlamError(f"{names} differ in type, so fields.lists must choose among them")
    return found


class _Scope:
    """Looks for a value in a detection, and then in the lists beside it."""

    def __init__(self, message: Form, item: Form, wanted: DetectionFields) -> None:
        self._message, self._item, self._wanted = message, item._replace(many=False), wanted

    def has_geometry(self) -> bool:
        if alone := value_alone(self._wanted):
            text = self._text(alone)
            named = (
                [text] if text else [n for n in self._item.fields if re.fullmatch(USUAL[alone], n)]
            )
            return any(_follow(self._item, name) for name in named)
        if text := self._text("position") or self._text("range"):
            return _follow(self._item, text) is not None
        return any(_points(Place((), self._item))) or any(
            re.fullmatch(USUAL["range"], name) for name in self._item.fields
        )

    def geometry(self) -> dict[str, Place]:
        if named := self._named("position"):
            points = [named] if named.form.is_point else list(_points(named))
            if len(points) != 1 or (named.form.many and not named.beside):
                raise SlamError(f"fields.position names '{named}', which is not one x and y")
            return {"position": points[0]}
        if alone := value_alone(self._wanted):
            if (place := self._number(alone)) is None:
                raise SlamError(f"fields.{alone} must name the one value that a detection has")
            return {alone: place}
        polar = {role: place for role in POLAR if (place := self._number(role))}
        stated = self._text("range") or self._text("bearing")
        points = [] if stated else list(_points(Place((), self._item)))
        if len(polar) == 2 and not points:
            heights = self._usual("elevation")
            return polar | {"elevation": heights[0]} if heights else polar
        if len(points) == 1 and len(polar) < 2:
            return {"position": points[0]}
        if not points:
            lacking = [
                f" (if it has no {r}, set fields.{r} to none)" for r in POLAR if r not in polar
            ]
            hint = lacking[0] if polar else ""
            raise SlamError(f"no position is known in it, nor a range with a bearing{hint}")
        choices = [
            *map(str, points),
            *[" with ".join(map(str, polar.values()))] * (len(polar) // 2),
        ]
        raise SlamError(f"a detection could be at {' or at '.join(choices)}")

    def label(self, role: str, guess: bool) -> Place | None:
        if self._text(role).lower() == NONE:
            return None
        named = self._named(role)
        if named and named.form.fields and named.form.many != named.beside:
            raise SlamError(f"fields.{role} names '{named}', which is not one value")
        if named or not guess:
            return named
        found = [place for place in self._usual(role) if not place.form.is_real]
        if len(found) > 1 and role == "id":
            raise SlamError(f"fields.id must choose among {', '.join(map(str, found))} and none")
        return found[0] if found else None

    def _number(self, role: str) -> Place | None:
        named = self._named(role)
        if named and not (named.form.is_number and named.form.many == named.beside):
            raise SlamError(f"fields.{role} names '{named}', which is not one number")
        # Whole numbers are millimetres, or the like.
        found = [named] if named else [p for p in self._usual(role) if p.form.is_real]
        return found[0] if len(found) == 1 else None

    def _text(self, role: str) -> str:
        text: str = getattr(self._wanted, role)
        return "" if text.lower() in AUTO else text

    def _named(self, role: str) -> Place | None:
        if not (text := self._text(role)):
            return None
        if place := self._find(text):
            return place
        raise SlamError(f"fields.{role} names '{text}', which a detection does not have")

    def _usual(self, role: str) -> list[Place]:
        for form in (self._item, self._message):
            names = [n for n, field in form.fields.items() if not field.fields]
            found = [self._find(name) for name in names if re.fullmatch(USUAL[role], name)]
            if any(found):
                return [place for place in found if place]
        return []

    def _find(self, text: str) -> Place | None:
        if self._item != self._message and (inside := _follow(self._item, text)):
            return inside
        place = _follow(self._message, text)
        if place and place.form.many:
            return place._replace(beside=True)
        return place if self._item == self._message else None


def _follow(form: Form, text: str) -> Place | None:
    """Return where a path such as ``results[0].pose`` leads. A list on the way gives its first."""
    steps: list[str | int] = []
    for word in re.findall(r"\w+", text.lower()):
        if form.many:
            steps.append(int(word) if word.isdecimal() else 0)
            form = form._replace(many=False)
            if word.isdecimal():
                continue
        name = next((name for name in form.fields if name.lower() == word), None)
        if name is None:
            return None
        steps.append(name)
        form = form.fields[name]
    return Place(tuple(steps), form)


def _points(start: Place) -> Iterator[Place]:
    """Yield the points, at or under a place, whose names say that they are positions in metres."""
    form = start.form
    if form.is_point and form.fields["x"].is_real and not {"w", *PIXELS} & {*form.fields}:
        yield start
    for name, field in form.fields.items():
        inner = Place((*start.steps, name), field)
        words = _words(inner)
        if not (field.many or start.beside or words & PIXELS) and words & PLACES:
            yield from _points(inner)


def _words(place: Place) -> set[str]:
    return set(str(place.steps[-1]).lower().split("_"))
