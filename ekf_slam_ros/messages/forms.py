"""The shape of a message type: its fields, and theirs. It is the same for rclpy and for bags."""

from __future__ import annotations

import importlib
import re
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

HEADER = "std_msgs/msg/Header"
_RCLPY_FIELD = re.compile(r"(sequence<)?([\w/]+)[^\[]*(\[)?")
_NUMBER = re.compile(r"u?int\d+|float\d*|double")


class Form(NamedTuple):
    """The type of a message, or of one of its fields."""

    name: str
    """A message's full name, or a primitive's."""
    fields: Mapping[str, Form] = {}
    constants: Mapping[str, object] = {}
    many: bool = False
    """Whether this is a list of such values."""

    @property
    def is_number(self) -> bool:
        """Whether each value is a number."""
        return bool(_NUMBER.fullmatch(self.name))

    @property
    def is_real(self) -> bool:
        """Whether each value is a floating-point number."""
        return self.is_number and "int" not in self.name

    @property
    def is_point(self) -> bool:
        """Whether each value has the numbers ``x`` and ``y``."""
        axes = (self.fields.get(axis) for axis in "xy")
        return all(axis and axis.is_number and not axis.many for axis in axes)

    def blank(self) -> Any:
        """Return a stand-in for a value: all zeros, with one item in each list."""
        item: object = "" if "string" in self.name else 0
        if self.fields:
            item = SimpleNamespace(**{name: form.blank() for name, form in self.fields.items()})
        return [item] if self.many else item

    def outline(self) -> str:
        """Return the fields on one line, as a user would name them."""
        return ", ".join(self._entries())

    def _entries(self) -> Iterator[str]:
        for name, form in self.fields.items():
            inside = f" {{{form.outline()}}}" if form.fields and form.name != HEADER else ""
            yield f"{name}{'[]' if form.many else ''}{inside}"


def form_of(message_class: Any) -> Form:
    """Return the form of a message class that ROS has generated."""
    fields = {}
    for field, text in message_class.get_fields_and_field_types().items():
        parts = _RCLPY_FIELD.match(text)
        assert parts is not None
        package, _, name = parts[2].rpartition("/")
        form = Form(name)
        if package:
            form = form_of(getattr(importlib.import_module(f"{package}.msg"), name))
        fields[field] = form._replace(many=bool(parts[1] or parts[3]))
    constants = {
        name: value
        for name, value in vars(message_class).items()
        if name.isupper() and not name.endswith("__DEFAULT") and isinstance(value, int | str)
    }
    package = message_class.__module__.partition(".")[0]
    return Form(f"{package}/msg/{message_class.__name__}", fields, constants)
