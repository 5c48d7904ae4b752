"""What is known about each landmark besides its position: its name, its kind and its history."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.mapping.constellation import UNKNOWN

LONG_AGO = -1e9  # s
UNVIEWED = 10**6
"""In place of a sensor's number, for a landmark that is known by ranges or bearings alone."""
COLUMNS = {
    "alive": False,
    "confirmed": False,
    "identified": False,
    "kind": UNKNOWN,
    "sightings": 0,
    "born": LONG_AGO,
    "seen": LONG_AGO,
    "companion": math.inf,
    "sensor": -1,
    "reach": 0.0,
    "sides": 0,
    "watched": 0.0,
    "missed": 0.0,
    "eye": 0j,
    "axis": 0j,
    "strain": 0j,
}
BLANK = np.array(
    tuple(COLUMNS.values()), np.dtype([(name, type(v)) for name, v in COLUMNS.items()], align=True)
)
MAX_SIGNATURES = 256  # Any further ones count as unknown.


class Register:
    """Columns with one entry for each slot of the belief. Times are seconds of driving."""

    alive: Array
    confirmed: Array
    identified: Array
    """Whether the name is the detector's id."""
    kind: Array
    """The number of the signature."""
    sightings: Array
    born: Array
    seen: Array
    companion: Array
    """The least distance to another landmark seen in the same scan, which is thus no duplicate."""
    sensor: Array
    """The sensor that `reach` and `sides` describe."""
    reach: Array
    """The longest range at which it was seen."""
    sides: Array
    """One bit for each direction from which it was seen."""
    watched: Array
    missed: Array
    """Seconds in view without a sighting."""
    eye: Array
    """From the landmark to where the sensor first saw it, as a complex vector."""
    axis: Array
    """Where the sensor faced then, as a complex unit vector; 0 if that is not known."""
    strain: Array
    """The running sum of its innovations in standard deviations: range, and i times bearing."""

    def __init__(self) -> None:
        self._keep(BLANK.repeat(0))
        self.names: dict[int, Label] = {}
        self.slots: dict[Label | None, int] = {}
        """By the detector's id."""
        self.challengers: dict[Label | None, int] = {}
        """By id, a second landmark that stands where that id has been seen instead."""
        self.strikes: dict[Label | None, int] = {}
        """By id, how often it has left the place where it was just seen."""
        self.provisional: dict[int, int] = {}
        """The number of the scan that last saw each provisional landmark."""
        self.signatures: list[Label] = []
        self.newest = 0.0
        """When the latest landmark was born, or else the start."""
        self._numbered: dict[Label, int] = {}
        self._serial = 0

    def has_anonymous(self) -> bool:
        """Tell whether any confirmed landmark lacks an id."""
        return bool(self._numbered)

    def kinds(self, signatures: Sequence[Label | None]) -> Array:
        """Return a number for each signature."""
        known = self.signatures
        known += {s: 0 for s in signatures if s is not None and s not in known}
        del known[MAX_SIGNATURES:]
        return np.array([known.index(s) if s in known else UNKNOWN for s in signatures], int)

    def signatures_of(self, kinds: Array) -> list[Label | None]:
        """Return the signature that each number stands for."""
        return [None if kind == UNKNOWN else self.signatures[kind] for kind in kinds.tolist()]

    def landmarks(
        self, slots: Array, points: Array, covariances: Array, sightings: Array
    ) -> list[Landmark]:
        """Join a filter's estimates of some landmarks to their names."""
        columns = (
            [self.names[slot] for slot in slots.tolist()],
            points.real.tolist(),
            points.imag.tolist(),
            covariances,
            self.signatures_of(self.kind[slots]),
            sightings.tolist(),
            self.identified[slots].tolist(),
        )
        return list(map(Landmark, *columns))

    def enter(self, slots: Array, ids: Sequence[Label | None], kinds: Array, t: float) -> None:
        """Record new landmarks, which have been seen once. One with a known id challenges it."""
        if (extra := max(slots.tolist()) + 1 - len(self._table)) > 0:
            self._keep(np.append(self._table, BLANK.repeat(extra + len(self._table) // 4)))
        self.newest = max(self.newest, t)
        for slot, name, kind in zip(slots.tolist(), ids, kinds.tolist(), strict=True):
            self._table[slot] = BLANK
            self.alive[slot], self.kind[slot], self.sightings[slot] = True, kind, 1
            self.born[slot] = self.seen[slot] = t
            self.names[slot] = "" if name is None else name
            if name is not None:
                self.identified[slot] = True
                (self.challengers if name in self.slots else self.slots)[name] = slot

    def confirm(self, slot: int, name: Label | None = None) -> None:
        """Put a landmark on the map. One without an id gets a number, or keeps a given name."""
        self.provisional.pop(slot, None)
        self.confirmed[slot] = True
        if not self.identified[slot]:
            self._number(slot, name)
        elif (displaced := self._numbered.pop(self.names[slot], None)) is not None:
            self._number(displaced, None)

    def strike(self, slots: Array) -> None:
        """Forget landmarks. A challenger takes over its id."""
        for slot in slots.tolist():
            name = self.names.pop(slot)
            if not self.identified[slot]:
                self._numbered.pop(name, None)
            elif (challenger := self.challengers.pop(name, None)) is None:
                del self.slots[name]
            elif challenger != slot:
                self.slots[name] = challenger
            self.provisional.pop(slot, None)
        self.alive[slots] = self.confirmed[slots] = False

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return JSON values and arrays."""
        header = {
            "names": list(self.names.items()),
            "provisional": list(self.provisional.items()),
            "signatures": list(self.signatures),
            "serial": self._serial,
            "challengers": list(self.challengers.values()),
            "strikes": list(self.strikes.items()),
        }
        return header, {column: getattr(self, column).copy() for column in COLUMNS}

    def restore(self, header: dict[str, Any], arrays: Any) -> None:
        """Continue from a snapshot."""
        self._keep(BLANK.repeat(len(arrays["alive"])))
        for column in COLUMNS:
            self._table[column] = arrays[column]
        self.names, self.provisional = dict(header["names"]), dict(header["provisional"])
        self.signatures, self._serial = list(header["signatures"]), header["serial"]
        self.strikes, self.newest = dict(header["strikes"]), self.born.max(initial=0.0).item()
        for slot, name in self.names.items():
            if slot in header["challengers"]:
                self.challengers[name] = slot
            elif self.identified[slot]:
                self.slots[name] = slot
            elif self.confirmed[slot]:
                self._numbered[name] = slot

    def _keep(self, table: Array) -> None:
        self._table = table
        for column in COLUMNS:
            setattr(self, column, table[column])

    def _number(self, slot: int, name: Label | None) -> None:
        while name is None or name in self.slots or name in self._numbered:
            name, self._serial = self._serial, self._serial + 1
        self.names[slot], self._numbered[name] = name, slot
