"""From the filter's run to the smoother's graph."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ekf_slam_ros.analysis.refining import aids
from ekf_slam_ros.analysis.refining.first_pass import Heard, Witness
from ekf_slam_ros.core.estimates import Landmark, datum_of
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array, inverse, transform
from ekf_slam_ros.core.mapping.constellation import UNKNOWN
from ekf_slam_ros.core.models.partial import BearingAlone
from ekf_slam_ros.core.models.range_bearing import WIDEST, Camera, RangeBearing
from ekf_slam_ros.core.parameters import Parameters, Sensor
from ekf_slam_ros.core.smoother import paths
from ekf_slam_ros.core.smoother.drive import Detections, Odometer
from ekf_slam_ros.core.smoother.factors import GivenPoints, GivenPoses
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.joining import RANGE_SCALE
from ekf_slam_ros.core.smoother.partial import SizelessSteps
from ekf_slam_ros.core.smoother.sights import UNMATCHED, Sights
from ekf_slam_ros.core.smoother.steps import Steps

NOISES = "range_std", "range_std_per_metre", "bearing_std"
RANGE_OFFSET = 0.1  # m; the doubt of the stated one
SEED_GROWTH = 0.3  # of the range noise at the median range, where no growth is stated


class Labels:
    """Numbers for ids and signatures, the same in every recording."""

    def __init__(self) -> None:
        self._numbers: dict[Label, int] = {}

    def numbers(self, labels: Iterable[Label | None]) -> Array:
        """Return the number of each label."""
        known = self._numbers
        found = (UNKNOWN if one is None else known.setdefault(one, len(known)) for one in labels)
        return np.fromiter(found, int)

    def labels(self, numbers: Array) -> list[Label | None]:
        """Return the label of each number."""
        known = list(self._numbers)
        return [None if number == UNKNOWN else known[number] for number in numbers.tolist()]


def build(witness: Witness, odometer: Odometer, given: Sequence[Landmark], labels: Labels) -> Graph:
    """Return a graph with the filter's path and matches."""
    parameters, heard = witness.parameters, witness.heard
    scans = [[one for one in heard if one.scan.sensor == sensor] for sensor in sensors_of(witness)]
    sights = [_sights(own, parameters, labels) for own in scans]
    if learnt := witness.calibration().get("time_offset"):
        for each in sights:
            each.calibration.values[3] = learnt[0] - parameters.sensor.time_offset
    # A given map keeps its frame, so fixes count only if that is on the Earth.
    datum = datum_of(given) if given else witness.datum()
    fixes = aids.satellites(witness, datum) if datum else []
    sizeless = sights and all(isinstance(each.model, BearingAlone) for each in sights)
    kind = SizelessSteps if sizeless or fixes else Steps
    steps = None if parameters.mode == "mapping" else kind(parameters)
    leg = Leg(odometer, odometer.times, np.zeros((0, 3)), steps, sights, list(fixes))
    for each in sights if fixes else ():  # The Earth is a measure of length too.
        each.calibration.release("range_scale", RANGE_SCALE)
    start = parameters.initial_pose
    origin = np.array([[start.x, start.y, start.yaw]])
    if not (given or fixes):
        stds = np.array([start.position_std, start.position_std, start.yaw_std])
        leg.others.append(GivenPoses(np.zeros(1, int), origin, stds))
    times = leg.stations()
    if steps is None:
        leg.lay(times, paths.compose(origin, odometer.at(times)))
    else:
        path = _filtered_path(heard, odometer, times, origin)
        leg.lay(times, paths.compose(np.array(witness.map_from_start), path) if fixes else path)

    graph = _given_map(leg, given, parameters, labels)
    known = {(bool(graph.names[k] != UNKNOWN), mark.id): k for k, mark in enumerate(given)}
    for own, each in zip(scans, sights, strict=True):
        if each.model.size > 1:
            _take_matches(graph, each, own, known, parameters)
    for each in sights:
        if each.model.size == 1:
            aids.match_by_ids(graph, each, _placed(witness, labels, on_earth=bool(fixes)))
    return graph


def _placed(witness: Witness, labels: Labels, on_earth: bool) -> dict[int, complex]:
    """Return where the filter has left the landmarks with ids, by their numbers."""
    marks = [mark for mark in witness.landmarks() if mark.identified]
    points = np.array([complex(mark.x, mark.y) for mark in marks], complex)
    points = points if on_earth else transform(inverse(witness.map_from_start), points)
    return dict(zip(labels.numbers(m.id for m in marks).tolist(), points.tolist(), strict=True))


def sensors_of(witness: Witness) -> list[str]:
    """Return the sensors that have detected anything, in the order of a leg's `Sights`."""
    return list(dict.fromkeys(one.scan.sensor for one in witness.heard if one.matches))


def _sights(heard: list[Heard], parameters: Parameters, labels: Labels) -> Sights:
    heard.sort(key=lambda one: one.scan.t)
    scans = [one.scan for one in heard]
    scan_times = np.array([scan.t for scan in scans]) - parameters.motion.delay
    index = np.arange(len(scans)).repeat([len(one.matches) for one in heard])
    delays = [np.zeros(scan.size) if scan.delays is None else scan.delays for scan in scans]
    columns = ([c for c in (scan.ranges, scan.bearings) if c is not None] for scan in scans)
    detections = Detections(
        scan_times,
        index,
        scan_times[index] + np.concatenate(delays),
        np.concatenate([np.column_stack(own) for own in columns]),
        np.array([one.mount for one in heard])[index],
        labels.numbers(name for scan in scans for name in scan.ids or ()),
        labels.numbers(kind for scan in scans for kind in scan.signatures or ()),
    )
    if scans[0].bearings is None:
        return aids.ranges_alone(detections, parameters.sensor)
    if scans[0].ranges is None:
        return aids.bearings_alone(detections, parameters.sensor)
    return _ranges_and_bearings(detections, parameters.sensor)


def _ranges_and_bearings(detections: Detections, sensor: Sensor) -> Sights:
    values = detections.values
    narrow = np.cos(values[:, 1]).min() > np.cos(WIDEST)
    model = Camera(sensor)
    if depth := narrow and sensor.range_model == "depth":
        values[:, 0] *= np.cos(values[:, 1])  # As reported, so that the stated model is tested too.
    lens = float(narrow or sensor.self_calibrate)
    model.calibration["sideways_scale"] = 1.0, lens * model.calibration["sideways_scale"][1]
    model.calibration["range_offset"] = 0.0, RANGE_OFFSET
    model.calibration["depth"] = float(depth), 0.5 * narrow
    noise = {f"sensor.{name}": getattr(sensor, name) for name in NOISES}
    if not sensor.range_std_per_metre:
        noise["sensor.range_std_per_metre"] = (
            SEED_GROWTH * sensor.range_std / np.median(values[:, 0])
        )
    parts = {}
    for name in NOISES:
        only: dict = {other: float(other == name) for other in NOISES}
        alone = replace(sensor, **only)
        parts[f"sensor.{name}"] = RangeBearing(alone).noise(values)
    return Sights(detections, model, noise, parts)


def _filtered_path(heard: list[Heard], odometer: Odometer, times: Array, origin: Array) -> Array:
    """Return the filter's poses. Those of a lost stretch are put where it was found to be."""
    t = np.maximum.accumulate([times[0], *(one.t for one in heard)])
    poses = np.vstack([origin, *(one.pose for one in heard)])
    lost = np.array([False, *(one.lost for one in heard)])
    updated = np.array([False, *(any(m is not None for m in one.matches) for one in heard)])
    for found in np.flatnonzero(lost[:-1] & ~lost[1:]) + 1:
        vouched = np.flatnonzero(updated[:found] & ~lost[:found])
        since = slice(vouched[-1] + 1 if len(vouched) else 0, found)
        last = paths.compose(poses[found], odometer.moves(t[[found]], t[[found - 1]]))
        poses[since] = paths.compose(last, paths.between(poses[found - 1], poses[since]))
    k = np.searchsorted(t, times + 1e-6, side="right") - 1
    return paths.compose(poses[k], odometer.moves(t[k], times))


def _given_map(
    leg: Leg, given: Sequence[Landmark], parameters: Parameters, labels: Labels
) -> Graph:
    points = np.array([complex(mark.x, mark.y) for mark in given], complex)
    names = labels.numbers(m.id if m.identified and parameters.use_ids else None for m in given)
    graph = Graph([leg], points, names, labels.numbers(mark.signature for mark in given))
    if given:
        covariances = np.array([mark.covariance for mark in given])
        graph.given = GivenPoints(points.copy(), covariances * (parameters.mode != "localization"))
    return graph


def _take_matches(
    graph: Graph,
    sights: Sights,
    heard: list[Heard],
    known: dict[tuple, int],
    parameters: Parameters,
) -> None:
    """Start a landmark amid the detections that the filter gave to each of its own."""
    detections, members = sights.detections, dict[tuple, list[int]]()
    for k, name in enumerate(name for one in heard for name in one.matches):
        if name is not None:
            members.setdefault((bool(detections.names[k] != UNKNOWN), name), []).append(k)
    points, spreads = sights.points(graph.legs[0].poses)
    matches = np.full(len(points), UNMATCHED)
    for key, rows in members.items():
        if key not in known:
            centre = complex(np.median(points[rows].real), np.median(points[rows].imag))
            labels = detections.names[rows[0]], detections.kinds[rows].max()
            reach = np.sqrt(parameters.association.new_gate * np.median(spreads[rows]))
            if (given := _namesake(graph, centre, reach, labels[0])) is not None:
                known[key] = given
            elif parameters.mode != "localization":
                known[key] = graph.add(np.array([centre]), *labels)[0]
        matches[rows] = known.get(key, UNMATCHED)
    sights.match(matches)


def _namesake(graph: Graph, centre: complex, reach: float, name: int) -> int | None:
    """Return the given landmark at some detections, where only one of the two sides has an id."""
    given = slice(graph.given_count)
    gaps = np.abs(graph.points[given] - centre)
    gaps[(graph.names[given] == UNKNOWN) == (name == UNKNOWN)] = np.inf
    if not (gaps < reach).any():
        return None
    nearest = int(gaps.argmin())
    graph.names[nearest] = max(graph.names[nearest], name)
    return nearest
