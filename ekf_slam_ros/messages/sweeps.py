"""The order in time of a lidar's beams, which many drivers misstate.

A turning robot skews each scan. Undone in the right order, the poles keep their distances from
each other from scan to scan. In the wrong order those change with the rate of turn, and when a pole
crosses the seam. Distances do not depend on the pose, so the odometry's drift does not matter.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array, Pose, transform
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.messages.reckoning import Reckoning

ORDERS = ("forward", "backward", "none")
COMPARED = 6  # earlier scans
NEAREST = 12  # poles of each scan
SAME_POLE = 0.6  # m, between two scans
DECISIVE = 12.0  # the lead, roughly a log-likelihood ratio, that settles the order
PRIOR = (0.0, 1.0, 2 * DECISIVE)  # costs: the driver is believed, and few de-skew by themselves
PATIENCE = 0.75  # of `history`, for which a scan may wait
LONGEST_WAIT = 3.0  # s
HARMLESS = 0.01  # rad of turn in a sweep
WORRYING = 4.0  # rad of turn in all the sweeps whose order was guessed
MAX_HELD = 100  # scans that are held back for the verdict, in all


class _Pending(NamedTuple):
    scan: Scan
    span: float
    skew: float = 0.0
    """Radians of turn during the sweep."""


def in_order(scan: Scan, span: float, order: str) -> Scan:
    """Return a scan with its delays in an order. ``span`` is the delay of the last beam."""
    if scan.delays is None or order == "forward":
        return scan
    return scan._replace(delays=span - np.asarray(scan.delays) if order == "backward" else None)


class SweepOrder:
    """Finds one lidar's order. Until then, scans made in a turn wait a moment for the verdict."""

    def __init__(self, parameters: Parameters, path: Reckoning, tally: Tally) -> None:
        self._path, self._tally = path, tally
        self._noise = 2 * parameters.scan.range_noise
        self._patience = min(PATIENCE * parameters.history, LONGEST_WAIT)
        self._order: str | None = None
        self._costs = np.array(PRIOR)
        self._earlier: deque[tuple[Array, float]] = deque(maxlen=COMPARED)
        """Each scan's poles, in a row for each order, and its skew."""
        self._unjudged: deque[_Pending] = deque()
        self._held: deque[_Pending] = deque()
        self._guesses, self._guessed_turn = 0, 0.0

    def add(self, scan: Scan, span: float) -> None:
        """Take a scan whose delays are as its driver states them."""
        self._unjudged.append(_Pending(scan, span))

    def release(self, everything: bool) -> list[Scan]:
        """Return the scans whose order is known, is harmless, or has been awaited long enough."""
        now, scans = self._path.newest, []
        patience = 0.0 if everything else self._patience
        while self._unjudged:
            scan, span, _ = self._unjudged[0]
            covered = 0 <= now - scan.t - max(span, 0) < 1
            if not covered and abs(now - scan.t) < patience and len(self._unjudged) < MAX_HELD:
                break
            self._unjudged.popleft()
            self._held.append(_Pending(scan, span, self._judge(scan, span) if covered else 0.0))
        while self._held:
            scan, span, skew = self._held[0]
            if skew > HARMLESS and self._order is None:
                if abs(now - scan.t) < patience and self._guesses + len(self._held) < MAX_HELD:
                    break
                self._guess(scan, skew)
            self._held.popleft()
            scans.append(in_order(scan, span, self._order or self._likeliest()))
        return scans

    def _likeliest(self) -> str:
        return ORDERS[int(np.argmin(self._costs))]

    def _judge(self, scan: Scan, span: float) -> float:
        """Weigh a scan against the earlier ones. Return its skew, if it has any poles."""
        if not len(scan.ranges):
            return 0.0
        nearest = np.argsort(scan.ranges)[:NEAREST]
        delays = np.take(scan.delays if scan.delays is not None else [], nearest)
        seen = np.take(scan.ranges, nearest) * np.exp(1j * np.take(scan.bearings, nearest))
        times = np.concatenate([delays, span - delays, np.full(len(delays), span / 2), [0, span]])
        origins, yaws = self._path.at(scan.t + times)
        skew = float(abs(yaws[-1] - yaws[-2]))
        on_base = np.tile(transform(scan.mount or Pose(), seen), len(ORDERS))
        poles = (origins[:-2] + on_base * np.exp(1j * yaws[:-2])).reshape(len(ORDERS), -1)
        for earlier, earlier_skew in self._earlier:
            if max(skew, earlier_skew) > HARMLESS:
                self._costs += _misfits(earlier, poles, self._noise) / len(self._earlier)
        self._earlier.append((poles, skew))
        # The bound lets a verdict be overturned, such as one that came of spinning wheels.
        self._costs = np.minimum(self._costs - self._costs.min(), 4 * DECISIVE)
        if np.sort(self._costs)[1] >= DECISIVE:
            self._settle(scan)
        return skew

    def _settle(self, scan: Scan) -> None:
        before, self._order = self._order or "forward", self._likeliest()
        if self._order != before:
            self._tally.note(
                "sweep_found",
                f"The scans of {scan.sensor.split()[0]} fit scan.sweep: {self._order}, which is "
                "used from now on. Set it to have it from the start.",
            )

    def _guess(self, scan: Scan, skew: float) -> None:
        self._guesses += 1
        self._guessed_turn += skew
        if self._guessed_turn - skew <= WORRYING < self._guessed_turn:
            self._tally.note(
                "sweep_unknown",
                f"The poles of {scan.sensor.split()[0]} have not shown the order of its beams, so "
                f"'{self._likeliest()}' is a guess. Set scan.sweep: an RPLIDAR's or an LD19's is "
                "backward.",
            )


def _misfits(before: Array, after: Array, noise: float) -> Array:
    """Return, for each order, how much the distances between poles differ in two scans."""
    # In a wrong order, a pole that crosses the seam jumps. So any order may vouch for a pair.
    gaps = np.abs(before[:, :, None] - after[:, None]).min(axis=0)
    partners = gaps.argmin(axis=1)
    own = np.arange(len(partners))
    paired = (gaps.argmin(axis=0)[partners] == own) & (gaps[own, partners] < SAME_POLE)
    first, second = before[:, paired], after[:, partners[paired]]
    changes = np.abs(first[..., None] - first[:, None]) - np.abs(
        second[..., None] - second[:, None]
    )
    # Cauchy's loss, so a wrong pairing costs every order alike. Only pairs that tell are counted.
    losses = np.log1p((changes / noise) ** 2) * (np.ptp(changes, axis=0) > noise)
    return losses.sum(axis=(1, 2)) * 2 / max(paired.sum(), 1)
