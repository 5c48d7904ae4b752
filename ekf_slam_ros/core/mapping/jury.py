"""What ranges alone, or bearings alone, say of the robot's place.

One value can fit by chance and miss by an outlier, so each id votes by its run of sightings.
"""

from __future__ import annotations

import statistics
from typing import Any, NamedTuple

from ekf_slam_ros.core.events import Label

PATIENCE = 3  # misses in a row, from which an id is against
HEARD_FOR = 10.0  # s


class Voice(NamedTuple):
    """An id's latest sightings. Times are seconds of driving."""

    heard: float
    misses: int
    since: float
    """When it last fitted, or was first heard again."""


class Votes(NamedTuple):
    """How many ids fit the pose, how many do not, and since when."""

    fitting: int
    against: int
    since: float

    @property
    def uneasy(self) -> bool:
        """Whether another pose may explain more. One id alone may have moved, or be shadowed."""
        return self.against >= max(2, self.fitting / 2)

    @property
    def lost(self) -> bool:
        """Whether the pose is surely wrong."""
        return self.against >= max(2, 2 * self.fitting + 1)


class Jury:
    """The ids that were heard lately."""

    def __init__(self) -> None:
        self.voices: dict[Label, Voice] = {}

    def hear(self, names: list[Label], fitting: list[bool], clock: float) -> None:
        """Take in one scan."""
        voices = {n: v for n, v in self.voices.items() if v.heard > clock - HEARD_FOR}
        for name, fits in zip(names, fitting, strict=True):
            _, misses, since = voices.get(name, (clock, 0, clock))
            voices[name] = Voice(clock, 0, clock) if fits else Voice(clock, misses + 1, since)
        self.voices = voices

    def is_against(self, name: Label) -> bool:
        """Tell whether an id keeps missing."""
        return name in self.voices and self.voices[name].misses >= PATIENCE

    def votes(self) -> Votes:
        """Count the ids. Only one that has fitted since the others began to miss is in favour."""
        starts = [voice.since for voice in self.voices.values() if voice.misses >= PATIENCE]
        since = statistics.median(starts) if starts else -1e300
        fitting = sum(v.misses == 0 and v.since > since for v in self.voices.values())
        return Votes(fitting, len(starts), since)

    def snapshot(self) -> list[Any]:
        """Return JSON values."""
        return list(self.voices.items())

    def restore(self, saved: list[Any]) -> None:
        """Continue from a snapshot."""
        self.voices = {name: Voice(*voice) for name, voice in saved}
