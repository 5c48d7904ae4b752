"""Gathers the evidence on a run's health, beside any filter and without changing it."""

from __future__ import annotations

from typing import Any

from ekf_slam_ros.core.estimates import Innovations
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.filter import Filter, Listener
from ekf_slam_ros.core.geometry import Pose, compose
from ekf_slam_ros.core.health.agreement import Agreement
from ekf_slam_ros.core.health.audit import EVENTS, Audit, Check
from ekf_slam_ros.core.health.findings import Facts
from ekf_slam_ros.core.health.offset import TimeOffset
from ekf_slam_ros.core.health.wastage import Wastage
from ekf_slam_ros.core.models.sightings import Sightings

EVERY = 10  # scans of a sensor, of which one is checked
SOONEST, LATEST = 0.5, 2.0  # s between checks, however fast or slow the sensor
CALM, AWAKE = 10, 3
"""After so many checks without trouble, the odometry is compared during only a few of as many."""
BEYOND = 2.0  # times a scan's longest range, within which landmarks are called
SPARE_ROWS = 100


class Watch:
    """Stands between the estimator and the filter, and looks at some of the scans."""

    def __init__(self, filter: Filter) -> None:
        self._filter = filter
        self.offset = TimeOffset(filter.parameters)
        self.agreement, self.audit = Agreement(filter.parameters), Audit()
        self._wastage = Wastage(filter.tally)
        self._rests = False
        """Whether the odometry is spared its comparison with the scans, since all is well."""
        self._checked: dict[str, list[float]] = {}
        """For each sensor, the time of its last check and the scans since."""
        self._noted = {name: filter.tally.noted[name] for name in EVENTS}

    def observe(self, scan: Scan, seen: Sightings, listener: Listener | None) -> None:
        """Let the filter apply a scan."""
        if seen.ids:
            self._wastage.use()
        if self._is_due(seen):
            self._check(seen, listener)
        else:
            self._filter.observe(seen, listener)
        if not self._rests and seen.model.size > 1 and (batch := self.offset.see(scan)):
            self.agreement.add(batch, self.offset.value)

    def facts(self, calibration: dict[str, tuple[float, float]]) -> Facts:
        """Return all that the verdict rests on."""
        filter = self._filter
        return Facts(
            filter.parameters,
            filter.condition(),
            self.audit,
            {
                name: int(self.audit.totals.get(name, 0)) + count
                for name, count in self._news().items()
            },
            self.agreement.disagreement(),
            self.agreement.backwards,
            self.offset.value,
            calibration,
            filter.learnt_noise(),
            filter.tally.messages,
            self._wastage.fault(),
        )

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values. The time offset is saved with the timing."""
        return {
            "agreement": self.agreement.snapshot(),
            "audit": self.audit.snapshot(),
            "checked": {name: list(row) for name, row in self._checked.items()},
            "news": self._news(),
            "rests": self._rests,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot."""
        self.agreement.restore(saved["agreement"])
        self.audit.restore(saved["audit"])
        self._rests = saved["rests"]
        self._checked = {name: list(row) for name, row in saved["checked"].items()}
        self._noted = {name: n - saved["news"].get(name, 0) for name, n in self._noted.items()}

    def _is_due(self, seen: Sightings) -> bool:
        if not seen.ids:
            return False
        last = self._checked.setdefault(seen.sensor, [seen.t, 0])
        last[1] += 1
        if abs(seen.t - last[0]) < (SOONEST if last[1] >= EVERY else LATEST):
            return False
        last[:] = seen.t, 0
        return True

    def _check(self, seen: Sightings, listener: Listener | None) -> None:
        filter, audit = self._filter, self.audit
        heard: list[Innovations] = []

        def overhear(innovations: Innovations) -> None:
            heard.append(innovations)
            if listener is not None:
                listener(innovations)

        before = filter.tally.dropped["ambiguous"]
        filter.observe(seen, overhear)
        ambiguous = filter.tally.dropped["ambiguous"] - before
        place, around = Pose(), None
        if None in seen.ids and filter.parameters.mode != "localization":
            place = compose(Pose(*filter.robot()[0][:3]), seen.mount)
            around = filter.surroundings(place, BEYOND * float(seen.values[:, 0].max()))
        news = self._news()
        fitted, lost = heard[0] if heard else None, filter.lost or not filter.located
        audit.add(Check(seen.sensor, seen.values, place, fitted, around, lost, news, ambiguous))
        awake = audit.calm < CALM or audit.calm % CALM >= CALM - AWAKE
        self._rests = not awake and bool(self.offset.is_settled())
        self._noted = {name: count + news[name] for name, count in self._noted.items()}
        if max(len(audit.attendance), len(audit.errors)) > 2 * filter.landmark_count() + SPARE_ROWS:
            audit.keep(filter.condition().names)

    def _news(self) -> dict[str, int]:
        return {name: self._filter.tally.noted[name] - n for name, n in self._noted.items()}
