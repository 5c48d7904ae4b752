"""Landmarks that wait until their ranges alone, or bearings alone, fix their place."""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ekf_slam_ros.core.ekf import stacked, symmetry
from ekf_slam_ros.core.ekf.belief import Belief
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, as_rows
from ekf_slam_ros.core.mapping.fixing import Baseline, Spot
from ekf_slam_ros.core.models.partial import Partial
from ekf_slam_ros.core.models.sightings import Linearised, Sightings
from ekf_slam_ros.core.tracking.aids import stations
from ekf_slam_ros.core.tracking.aids.stations import Posed, Station

MOST_STATIONS = 36
MOST_SIGHTINGS = 30  # of one landmark
MOST_WAITING = 200  # landmarks
STRIDE = 0.08  # m between the sightings that are kept, at least
SWAY = 0.1  # of a sighting's variance that the odometry may add since its station
STALE = 10.0  # s unseen, after which a landmark's sightings count for half
VAGUE = 1000.0  # times a fit's covariance: a prior that says nothing


class Kept(NamedTuple):
    """One sighting. The sensor's place and axis are complex, in its station's frame."""

    station: Station
    origin: complex
    axis: complex
    value: float
    clock: float


class WaitingRoom:
    """The sightings of one kind that wait, by id. Those from the same place share a station."""

    def __init__(self, belief: Belief, model: Partial, blind: symmetry.Symmetry) -> None:
        self._belief, self._model, self._blind = belief, model, blind
        self.stations: list[Station] = []
        self.kept: dict[Label, list[Kept]] = {}

    def admit(self, seen: Sightings, clock: float) -> list[Label]:
        """Keep the sightings that widen their landmark's baseline. Return those ids."""
        x, y, yaw = self._belief.robot()[:3]
        turn = cmath.exp(1j * yaw)
        sensors, axes = complex(x, y) + turn * seen.origins, turn * seen.axes
        rows = [i for i, name in enumerate(seen.ids) if self._widens(name, sensors[i])]
        if not rows:
            return []
        station = self._station(float(seen.variances.min()))
        base, ahead = self._belief.points(np.array(station)).tolist()
        heading, names = (ahead - base) / abs(ahead - base), []
        for i in rows:
            name = seen.ids[i]
            assert name is not None
            mount = complex((sensors[i] - base) / heading), complex(axes[i] / heading)
            kept = self.kept.pop(name, [])  # so that the longest unseen comes first
            self.kept[name] = [*kept, Kept(station, *mount, seen.values.item(i), clock)]
            if len(kept) >= MOST_SIGHTINGS:
                del self.kept[name][int(self._gaps(name)[:-1].argmin())]
            names.append(name)
        self._make_room(clock)
        return [name for name in names if name in self.kept]

    def baseline(self, name: Label, factor: float) -> Baseline:
        """Return a landmark's sightings as plain data, with a factor on the stated noise."""
        posed, values = self._posed(name), np.array([[kept.value] for kept in self.kept[name]])
        variances = factor**2 * self._model.noise(values)[:, 0]
        covariance = posed.seen_from_robot(self._belief)
        return Baseline(self._model, values, variances, posed.sensors, posed.axes, covariance)

    def enter(self, name: Label, baseline: Baseline, spot: Spot) -> Array:
        """Add a landmark to the belief, and apply the sightings that waited. Return its slot."""
        belief, posed, count = self._belief, self._posed(name), len(baseline.values)
        point, vague = np.array([spot.point]), VAGUE * spot.covariance
        slot = stations.carried(belief, point, vague, self._blind)
        residuals, H_m, _ = baseline.against(spot.point)
        by_yaw = (H_m * as_rows(1j * (spot.point - posed.sensors))).sum(axis=1)
        H_s = np.einsum(
            "ia,iaj->ij", -np.column_stack([H_m, by_yaw]), posed.G.reshape(count, 3, -1)
        )
        H, used = np.hstack([H_s, H_m]), spot.used
        z = Linearised(residuals[used], H[used], baseline.variances[used], np.zeros(0, int))
        rows = belief.localise(np.append(posed.slots, slot))[1]
        symmetry.correct(belief, stacked.weigh(belief, z, rows), self._blind)
        self.dismiss([name])
        return slot

    def dismiss(self, names: list[Label]) -> None:
        """Forget some landmarks' sightings, and the stations that no other needs."""
        for name in names:
            self.kept.pop(name, None)
        needed = {kept.station for all_kept in self.kept.values() for kept in all_kept}
        self._belief.remove(stations.slots_of([s for s in self.stations if s not in needed]))
        self.stations = [station for station in self.stations if station in needed]

    def snapshot(self) -> list[Any]:
        """Return JSON values."""
        return [
            [name, *station, origin.real, origin.imag, axis.real, axis.imag, value, clock]
            for name, all_kept in self.kept.items()
            for station, origin, axis, value, clock in all_kept
        ]

    def restore(self, saved: list[Any]) -> None:
        """Continue from a snapshot, with the belief that was saved beside it."""
        for name, base, ahead, x, y, cos, sin, *rest in sorted(saved, key=lambda row: row[-1]):
            kept = Kept((base, ahead), complex(x, y), complex(cos, sin), *rest)
            self.kept[name] = [*self.kept.pop(name, []), kept]
            self.stations += [kept.station] * (kept.station not in self.stations)

    def _widens(self, name: Label | None, sensor: complex) -> bool:
        if name is None or name not in self.kept:
            return True
        distances = np.abs(self._places(name) - sensor)
        return bool(distances.min() > max(STRIDE, distances.max() / MOST_SIGHTINGS))

    def _station(self, variance: float) -> Station:
        """Return the last station if the robot's way from there is as good as exact, or a new."""
        if self.stations:
            last = stations.posed(self._belief, self.stations[-1:], np.zeros(1), np.ones(1))
            x, y, yaw = last.seen_from_robot(self._belief).diagonal()
            if x + y + yaw < SWAY * variance:
                return self.stations[-1]
        self.stations.append(stations.mark(self._belief, self._blind))
        return self.stations[-1]

    def _make_room(self, clock: float) -> None:
        """Give up the station that adds least to the baseline of any landmark still in sight."""
        if len(self.stations) > MOST_STATIONS:
            worth = dict.fromkeys(self.stations, 0.0) | {self.stations[-1]: math.inf}
            for name, all_kept in self.kept.items():
                weight = 0.5 ** ((clock - all_kept[-1].clock) / STALE)
                for kept, gap in zip(all_kept, self._gaps(name).tolist(), strict=True):
                    worth[kept.station] = max(worth[kept.station], weight * gap)
            least = min(worth, key=worth.__getitem__)
            left = {n: [k for k in old if k.station != least] for n, old in self.kept.items()}
            self.kept = {name: kept for name, kept in left.items() if kept}
        self.dismiss(list(self.kept)[:-MOST_WAITING])

    def _gaps(self, name: Label) -> Array:
        """Return how far each sighting is from the one before. The first counts as the widest."""
        gaps = np.abs(np.diff(self._places(name)))
        return np.append(gaps.max(initial=STRIDE), gaps)

    def _places(self, name: Label) -> Array:
        station, origins, *_ = zip(*self.kept[name], strict=True)
        bases, ahead = self._belief.points(stations.slots_of(station)).reshape(-1, 2).T
        return bases + (ahead - bases) * origins

    def _posed(self, name: Label) -> Posed:
        station, origins, axes, *_ = zip(*self.kept[name], strict=True)
        return stations.posed(self._belief, station, np.array(origins), np.array(axes))
