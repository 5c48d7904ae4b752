"""What a bag's data file holds, whatever its storage format."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

MAX_RECORD_BYTES = 1_000_000_000


class Topic(NamedTuple):
    """A topic's name, with its leading slash, and how its messages are encoded."""

    name: str
    type: str
    definition: str = ""
    """Empty in the bags of Humble and earlier."""
    encoding: str = "cdr"

    @staticmethod
    def of(name: str, type_name: str, definition: str, encoding: str) -> Topic:
        """Return a topic with its names spelt as in ROS 2."""
        if type_name.count("/") == 1:
            type_name = type_name.replace("/", "/msg/")
        return Topic("/" + name.lstrip("/"), type_name, definition, encoding)


Record = tuple[Topic, int, bytes]
"""A serialised message with its topic and the time of recording in nanoseconds."""


class DataFile:
    """One file of a bag. Making one surveys it; `records` then streams it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.counts: Counter[Topic] = Counter()
        self.span: tuple[int, int] | None = None
        """The first and last time of recording."""
        self.damaged = False
        """Whether some of it could not be read. Reading the records may find this out too."""

    def records(self, wanted: Collection[Topic]) -> Iterator[Record]:
        """Yield the messages of some topics in the order of recording, as far as they are whole."""
        raise NotImplementedError

    def _count(self, topic: Topic, time: int) -> None:
        self.counts[topic] += 1
        first, last = self.span or (time, time)
        self.span = min(first, time), max(last, time)
