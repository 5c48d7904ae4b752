"""The positions of ``apriltag_ros``, which sends them on ``/tf`` apart from its detections."""

from __future__ import annotations

from collections import OrderedDict

import numpy as np

from ekf_slam_ros.messages.sightings import Sensed

KEPT_IMAGES = 2000
Position = tuple[float, float, float]


class TagPositions:
    """Recent transforms by parent frame and stamp.

    The frame tree will not do: two cameras that see one tag give its frame two parents.
    """

    def __init__(self) -> None:
        self._images: OrderedDict[tuple[str, float], list[tuple[str, Position]]] = OrderedDict()

    def add(self, parent: str, t: float, child: str, position: Position) -> None:
        """Keep a transform, which may be a tag's."""
        children = self._images.setdefault((parent, t), [])
        if (child, position) not in children:
            children.append((child, position))
        if len(self._images) > KEPT_IMAGES:
            self._images.popitem(last=False)

    def take(self, camera: str, t: float, tags: Sensed, final: bool) -> Sensed | None:
        """Return an image's tags with their positions, once only; None while some are awaited.

        If no more can be awaited (``final``), return those that have come.
        """
        ids, children = tags.ids or [], self._images.get((camera, t), [])
        names = [name for name, _ in children]
        # Tags that `tag.frames` has renamed are told by their order, which is the array's.
        renamed = (n == tag or ":" not in n for n, tag in zip(names, ids, strict=False))
        if len(names) == len(ids) and all(renamed):
            found = {row: position for row, (_, position) in enumerate(children)}
        else:
            by_name = dict(children)
            found = {row: by_name[str(tag)] for row, tag in enumerate(ids) if tag in by_name}
        if len(found) < len(ids) and not final:
            return None
        self._images.pop((camera, t), None)
        return tags.only(list(found))._replace(rows=np.array([*found.values()]).reshape(-1, 3))
