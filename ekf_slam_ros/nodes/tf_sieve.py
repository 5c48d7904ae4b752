"""Takes from ``/tf`` only what is of use, which on most robots is little."""

from __future__ import annotations

from collections import deque
from typing import Any

from ekf_slam_ros.messages.frames import FrameTree
from ekf_slam_ros.nodes import serialised
from ekf_slam_ros.nodes.serialised import Link

BACKLOG = 300  # messages


class TfSieve:
    """Passes the joints that the frame tree has been asked about, and the children of some frames.

    A message with a joint that is new passes whole, so that the tree always has its full shape.
    """

    def __init__(self, frames: FrameTree) -> None:
        self.parents: set[str] = set()
        """The frames whose every child is of use, such as a camera with its tags."""
        self._children = frames.asked
        self._wanted_before: tuple[set[str], set[str]] = set(), set()
        self._parent_of: dict[str, str] = {}
        self._backlog: deque[bytes] = deque(maxlen=BACKLOG)

    def sift(self, data: bytes) -> list[Any]:
        """Return the useful transforms of a serialised ``TFMessage``."""
        links, known = serialised.links(data), self._parent_of
        self._backlog.append(data)
        if any(known.get(link.child) != link.parent for link in links):
            known.update((link.child, link.parent) for link in links)
        else:
            links = _among(links, self.parents, self._children)
        return [serialised.read_transform(data, link) for link in links]

    def missed(self) -> list[Any]:
        """Return the recent transforms that have become useful since this was last asked."""
        before, now = self._wanted_before, (self.parents, self._children)
        if before == now:
            return []
        self._wanted_before = set(self.parents), set(self._children)
        return [
            serialised.read_transform(data, link)
            for data in self._backlog
            for link in _among(serialised.links(data), *now)
            if not _among([link], *before)
        ]


def _among(links: list[Link], parents: set[str], children: set[str]) -> list[Link]:
    return [link for link in links if link.child in children or link.parent in parents]
