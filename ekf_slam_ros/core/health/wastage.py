"""How much of the detector's output reaches the filter. What never does can contradict nothing."""

from __future__ import annotations

import itertools
import math
from collections import Counter

from ekf_slam_ros.core.tally import Tally

FAULTS = (
    *("scan_wrong_clock", "scan_too_old", "scan_in_odometry_gap", "scan_without_odometry"),
    *("no_odometry", "missing_frame", "late_transform", "bad_scan"),
    *("bad_message", "unsupported_type", "undecodable", "needs_id", "needs_ekf"),
)
"""The reasons for a drop that a sound set-up has only for a moment."""
SIFTED = "out_of_range", "bad_detection", "missing_tag_pose"
"""Those that may take most of a sound detector's output, but not all."""
MEMORY = 500  # scans that were used
MENDED = 30  # scans in a row with no drop, after which a fault is over
FEWEST, SHARE = 10, 1 / 3  # drops, and their share of the input, from which they are a fault


class Wastage:
    """Counts the scans that were used against those that were dropped. Old ones fade."""

    def __init__(self, tally: Tally) -> None:
        self._tally, self._used = tally, 0
        self._counted = Counter(tally.dropped)
        """The drops that are no longer held against the run."""
        self._streak, self._faults = 0, 0
        """The scans since the last drop, and the drops until then."""

    def use(self) -> None:
        """Take in that a scan with detections has reached the filter."""
        self._used += 1
        faults = sum(map(self._tally.dropped.get, FAULTS, itertools.repeat(0)))
        self._streak = self._streak + 1 if faults == self._faults else 0
        self._faults = faults
        if self._streak == MENDED:
            self._counted = Counter(self._tally.dropped)
        if self._used >= MEMORY:
            self._used //= 2
            self._counted.update({why: math.ceil(n / 2) for why, n in self._drops().items()})

    def fault(self) -> str | None:
        """Return the commonest reason for a drop, if much of the input is lost."""
        drops = self._drops()
        count = sum(drops.values())
        if count < max(FEWEST, SHARE * (count + self._used)):
            return None
        return max(drops, key=drops.__getitem__)

    def _drops(self) -> dict[str, int]:
        reasons = FAULTS if self._used else (*FAULTS, *SIFTED)
        return {why: self._tally.dropped[why] - self._counted[why] for why in reasons}
