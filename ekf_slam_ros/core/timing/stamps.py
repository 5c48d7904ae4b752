"""Which odometry stamps to believe.

One stamp far from the rest is a fault. Several in a row are a real gap, or a bag that started
again. So such a message is held until its successors show which it is.
"""

from __future__ import annotations

import math

from ekf_slam_ros.core.events import Motion
from ekf_slam_ros.core.tally import Tally

TO_CONFIRM = 3  # messages on the new clock
TO_REFUTE = 2  # messages on the old clock
LONGEST_UNCONFIRMED = 60.0  # s
LONGEST_BURST = 1.0  # s


class StampGuard:
    """Passes odometry on in time order, or from an earlier time once a rewind is certain."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._held: list[Motion] = []
        self._refuted = 0
        self._first = math.inf

    @property
    def holding(self) -> bool:
        """Whether the clock is in doubt."""
        return bool(self._held)

    def admit(self, event: Motion, newest: float, gap: float) -> list[Motion]:
        """Return what can be used now, given the newest stamp so far and the usual longest gap."""
        self._first = min(self._first, newest)
        if newest < event.t <= newest + gap:
            self._refuted += 1
            if self._held and self._refuted >= TO_REFUTE:
                self._drop_held(newest)
            return [event]
        held = self._held
        follows = (
            bool(held) and held[-1].t < event.t and (held[-1].t < newest) == (event.t < newest)
        )
        if newest - gap <= event.t <= newest and not (follows and event.t - held[-1].t < gap / 2):
            message = "An odometry message repeats a stamp or is out of order."
            self._tally.drop("odometry_out_of_order", message)
            return []
        if not follows:
            self._drop_held(newest)
        self._held.append(event)
        self._refuted = 0
        start = self._held[0].t
        # A burst that is delivered twice looks like a rewind, but does not go back to the start.
        brief = self._first + gap < start < newest and event.t - start < LONGEST_BURST
        if len(self._held) < TO_CONFIRM or brief:
            return []
        confirmed, self._held = self._held, []
        return confirmed

    def release(self, newest: float) -> list[Motion]:
        """Return what is held and plausible, when no more input will come."""
        held = self._held
        plausible = [event for event in held if 0 < event.t - newest < LONGEST_UNCONFIRMED]
        self._held = held[len(plausible) :]
        self._drop_held(newest)
        return plausible

    def _drop_held(self, newest: float) -> None:
        if self._held:
            self._tally.drop(
                "odometry_wrong_clock",
                f"Odometry stamped {self._held[0].t:.3f} s came among stamps near {newest:.3f} s. "
                "Check that use_sim_time is the same on every node.",
                len(self._held),
            )
            self._held = []
