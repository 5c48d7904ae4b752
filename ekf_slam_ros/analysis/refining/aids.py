"""The smoother's start where a recording has ranges alone, bearings alone or fixes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ekf_slam_ros.analysis.refining.first_pass import Witness
from ekf_slam_ros.core.earth import FARTHEST, Datum
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.geometry import Array, Pose, transform
from ekf_slam_ros.core.models.partial import BearingAlone, RangeAlone
from ekf_slam_ros.core.parameters import Sensor
from ekf_slam_ros.core.smoother import paths
from ekf_slam_ros.core.smoother.drive import Detections
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.partial import DelayedRange
from ekf_slam_ros.core.smoother.satellites import Received, Satellites
from ekf_slam_ros.core.smoother.sights import UNMATCHED, Sights

RANGE_OFFSET = 0.3  # m; the doubt of a radio's
MOST_FIXES = 5000  # More tell nothing new, since their error wanders.
COMPARED = 40  # fixes of each recording
BIAS, SIGMAS, BEND = 10.0, 4.0, 0.05
"""By how much fixes and landmarks may differ on a distance: in metres, as two days' fixes do
whatever they state; in the fixes' σ; and as a share of it."""


def ranges_alone(detections: Detections, sensor: Sensor) -> Sights:
    """Return a radio's evidence. It has no direction, so its mount has no yaw to be found."""
    model = DelayedRange(sensor)
    model.calibration = {"range_offset": (0.0, RANGE_OFFSET)}
    names = ["range_std", *["range_std_per_metre"] * bool(sensor.range_std_per_metre)]
    parts = {}
    for name in names:
        only: dict = {"range_std": 0.0, "range_std_per_metre": 0.0, name: 1.0}
        parts[f"sensor.{name}"] = RangeAlone(replace(sensor, **only)).noise(detections.values)
    sights = Sights(detections, model, {f"sensor.{n}": getattr(sensor, n) for n in names}, parts)
    sights.calibration.release("mount_yaw", 0.0)
    sights.calibration.hold("mount_yaw")
    return sights


def bearings_alone(detections: Detections, sensor: Sensor) -> Sights:
    """Return a camera's evidence."""
    name, ones = "sensor.bearing_std", np.ones_like(detections.values)
    return Sights(detections, BearingAlone(sensor), {name: sensor.bearing_std}, {name: ones})


def match_by_ids(graph: Graph, sights: Sights, placed: Mapping[int, complex]) -> None:
    """Give each value to the landmark of its id, which starts where the filter has ``placed`` it.

    That takes in the sightings that waited, and those that the filter left out meanwhile.
    """
    names, kinds = sights.detections.names, sights.detections.kinds
    matches = np.full(len(names), UNMATCHED)
    for name in np.unique(names).tolist():
        if name in placed and name not in graph.names:
            graph.add(np.array([placed[name]]), name, kinds[names == name].max())
        if len(found := np.flatnonzero(graph.names == name)):
            matches[names == name] = found[0]
    sights.match(matches)
    if len(sights.used) and sights.model.angle is not None:
        eyes = sights.place(graph.legs[0].poses, sights.used).sensors
        sights.unit = float(np.median(np.abs(graph.points[matches[sights.used]] - eyes)))


def satellites(witness: Witness, datum: Datum) -> list[Satellites]:
    """Return the evidence of a recording's fixes, if it has any near the datum."""
    fixes = witness.fixes[:: len(witness.fixes) // MOST_FIXES + 1]
    places: Array = np.array([datum.to_map(fix.latitude, fix.longitude) for fix in fixes], complex)
    antennas = _antennas(fixes)
    t, stds = np.array([(fix.t, fix.std) for fix in fixes], float).reshape(-1, 2).T
    near, receiver = np.abs(places) < FARTHEST, witness.receiver()
    if receiver is None or not near.any():
        return []
    return [
        Satellites(Received(t[near], places[near], stds[near], antennas[near]), receiver, datum)
    ]


def datum_of_graph(graph: Graph) -> Datum | None:
    """Return the datum about which fixes hold a graph."""
    return next((f.datum for _, f in graph.factors() if isinstance(f, Satellites)), None)


def fixes_forbid(
    target_from_source: Pose, source: Graph, target: Graph, fixes: Mapping[Leg, Sequence[Fix]]
) -> bool:
    """Tell whether the fixes put two graphs elsewhere than a fit of their landmarks does.

    Distances need no common frame, so fixes count that gave no heading or lie far from the datum.
    """
    ours, theirs = ([leg for leg in graph.legs if fixes[leg]] for graph in (source, target))
    verdicts = []
    for own, other in itertools.product(ours, theirs):
        datum = Datum(*fixes[other][len(fixes[other]) // 2][1:3])
        points, places, stds = _compared(own, fixes[own], datum)
        other_points, other_places, other_stds = _compared(other, fixes[other], datum)
        by_fit = np.abs(transform(target_from_source, points)[:, None] - other_points)
        by_fixes = np.abs(places[:, None] - other_places)
        allowed = BIAS + SIGMAS * np.hypot(stds[:, None], other_stds) + BEND * by_fit
        verdicts.append(np.mean(np.abs(by_fit - by_fixes) > allowed) > 0.5)
    return any(verdicts)


def _compared(leg: Leg, fixes: Sequence[Fix], datum: Datum) -> tuple[Array, Array, Array]:
    """Return for some of the fixes the antenna's place in the graph, that on the Earth, and σ."""
    fixes = fixes[:: len(fixes) // COMPARED + 1]
    t, stds = np.array([(fix.t, fix.std) for fix in fixes], float).T
    poses = leg.at(t)
    points = paths.positions(poses) + np.exp(1j * poses[:, 2]) * _antennas(fixes)
    return points, np.array([datum.to_map(fix.latitude, fix.longitude) for fix in fixes]), stds


def _antennas(fixes: Sequence[Fix]) -> Array:
    return np.array([complex(*(fix.mount or (0, 0))[:2]) for fix in fixes], complex)
