"""``refine``: from recordings to one map, a path for each, and each robot's calibration."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.analysis.refining import account, calibration
from ekf_slam_ros.analysis.refining.aids import datum_of_graph, fixes_forbid
from ekf_slam_ros.analysis.refining.building import Labels, build, sensors_of
from ekf_slam_ros.analysis.refining.calibration import Measured
from ekf_slam_ros.analysis.refining.first_pass import Witness
from ekf_slam_ros.analysis.run import Run
from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState, datum_of, on_earth
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Event, Fix, Label
from ekf_slam_ros.core.geometry import Array, wrap
from ekf_slam_ros.core.health.findings import DOUBTFUL, Finding, Health
from ekf_slam_ros.core.mapping.alignment import SHARP
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording
from ekf_slam_ros.core.smoother import joining, mending, phantoms, solver, uncertainty
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.tally import Tally

Job = tuple[Recording, Parameters]


class Progress:
    """Hears how the work goes on."""

    def events(self, recording: Recording, events: Iterable[Event]) -> Iterable[Event]:
        """Pass on the events of a filter's run."""
        return events

    def round(self) -> None:
        """The smoother has made one more round."""


class Hindsight(NamedTuple):
    """One recording's result."""

    run: Run
    """With the smoothed path, the common map, and parameters that hold the calibration."""
    filtered: Run
    measured: dict[str, Measured]
    values: dict[str, object]
    """The parameters that follow from those."""
    mended: dict[str, int]
    converged: bool


@dataclass
class Entry:
    """A recording on its way through the smoother."""

    filtered: Run
    leg: Leg
    sensors: list[str]
    first_matches: Array
    filter_used: int
    """The number of detections with which the filter updated."""


def refine(
    jobs: Sequence[Job],
    start: Sequence[Landmark] | SavedState | None = None,
    progress: Progress | None = None,
) -> list[Hindsight | str]:
    """Return each recording's result, or else why it has none. At least one has."""
    progress, labels = progress or Progress(), Labels()
    parameters = jobs[0][1]
    given = Engine(parameters, start).landmarks() if start is not None else []
    parts: list[Entry | str] = []
    graphs: list[Graph] = []
    for recording, own in jobs:
        datum = next(filter(None, map(datum_of_graph, graphs)), None)  # One serves them all.
        try:
            graph, part = _begin(recording, _about(datum, recording, own), given, labels, progress)
        except SlamError as error:
            if len(jobs) == 1:
                raise
            parts.append(str(error))
            continue
        mending.smooth(graph, own, progress.round)
        graphs.append(graph)
        parts.append(part)
    if not graphs:
        raise SlamError(" ".join(map(str, parts)))
    fixes = {part.leg: part.filtered.fixes for part in parts if isinstance(part, Entry)}
    graph, vetoed = _join(graphs, fixes, parameters, progress.round)
    parts = [
        part if isinstance(part, str) or part.leg in graph.legs else _unjoined(part, vetoed)
        for part in parts
    ]
    return _conclude(graph, parts, given, labels, progress.round)


def _about(datum: Datum | None, recording: Recording, parameters: Parameters) -> Parameters:
    """Return parameters that put a recording's fixes, if it has any, about a datum."""
    if datum and any(isinstance(e, Fix) for e in recording.events(parameters, Tally())):
        return parameters.changed({"gnss.datum": datum})
    return parameters


def _begin(
    recording: Recording,
    parameters: Parameters,
    given: Sequence[Landmark],
    labels: Labels,
    progress: Progress,
) -> tuple[Graph, Entry]:
    witness = Witness(parameters.changed({"filter": "ekf"}), given or None)
    events = progress.events(recording, recording.events(parameters, witness.tally))
    filtered, odometer = witness.hear(recording, events)
    if witness.fixes and given and datum_of(given) is None:
        message = "map_file has no datum and keeps its frame, so the fixes are not used."
        witness.tally.note("unused_fixes", message)
    graph = build(witness, odometer, given, labels)
    (leg,) = graph.legs
    used = sum(name is not None for one in witness.heard for name in one.matches)
    return graph, Entry(filtered, leg, sensors_of(witness), account.matches_of(leg), used)


def _join(
    graphs: list[Graph],
    fixes: Mapping[Leg, Sequence[Fix]],
    parameters: Parameters,
    tick: Callable[[], object],
) -> tuple[Graph, set[Leg]]:
    """Return the largest group of graphs that overlap, as one. Of equals, that is the earliest.

    With it come the legs whose landmarks had a fit that the fixes forbade.
    """
    groups, waiting = [], sorted(graphs, key=lambda graph: datum_of_graph(graph) is None)
    vetoed: set[Leg] = set()

    def overlap_of(source: Graph, target: Graph) -> joining.Fit | None:
        if parameters.mode == "mapping" or source.sightings()[: source.given_count].any():
            return joining.in_place(source.given_count)
        fit = joining.fit(
            *(joining.survey(g, phantoms.standing(g, parameters)) for g in (source, target))
        )
        if fit and fixes_forbid(fit.target_from_source, source, target, fixes):
            vetoed.update(source.legs, target.legs)
            fit = None
        if fit is None and datum_of_graph(source) and datum_of_graph(target):
            return joining.in_place(source.given_count)  # The Earth joins them.
        return fit

    while waiting:
        graph, grown = waiting.pop(0), True
        while grown:
            grown = False
            for other in list(waiting):
                if overlap := overlap_of(other, graph):
                    joining.absorb(graph, other, overlap)
                    waiting.remove(other)
                    solver.solve(graph, solver.huber, mending.STEPS)
                    mending.settle(graph, parameters, tick, rounds=2)
                    grown = True
        groups.append(graph)
    return max(groups, key=lambda group: (bool(len(group.points)), len(group.legs))), vetoed


def _unjoined(part: Entry, vetoed: set[Leg]) -> str:
    if part.leg in vetoed:
        return (
            f"{part.filtered.name} could not be joined, since its fixes put it far from where its "
            "landmarks fit the others'. If it is of another place, refine it by itself."
        )
    return (
        f"{part.filtered.name} could not be joined, since its landmarks do not fit the others' in "
        "exactly one way. It needs two ids in common with them, or about six landmarks without ids."
    )


def _conclude(
    graph: Graph,
    parts: list[Entry | str],
    given: Sequence[Landmark],
    labels: Labels,
    tick: Callable[[], object],
) -> list[Hindsight | str]:
    parameters = next(part.filtered.parameters for part in parts if isinstance(part, Entry))
    linear = solver.solve(graph, steps=mending.STEPS, tolerance=0.1).linear
    uncertainty.weigh_calibration(graph, linear)
    uncertainty.hold_what_is_not_shown(graph, linear)
    converged = mending.settle(graph, parameters, tick)
    solved = solver.solve(graph)
    converged &= solved.converged
    uncertainty.weigh_calibration(graph, solved.linear)
    marginals = uncertainty.marginals(graph, solved.linear)
    standing = phantoms.standing(graph, parameters)
    landmarks = _landmarks(graph, standing, marginals.points, given, labels)
    ids = [mark.id for mark in landmarks]
    if parameters.mode == "localization":
        landmarks = list(given)
    landmarks = on_earth(landmarks, datum_of(given) or datum_of_graph(graph))
    heading = min(covariances[:, 2, 2].min() for covariances in marginals.poses)
    findings = [
        *account.of_map(graph, standing, ids),
        *account.of_given_map(graph, datum_of_graph(graph) is not None and heading < SHARP**2),
        *account.of_ids(graph, labels),
        *(Finding("left_out", DOUBTFUL, part) for part in parts if isinstance(part, str)),
    ]
    if not converged:
        findings.append(account.NOT_CONVERGED)
    healths = {p.leg: _own_health(graph, p) for p in parts if isinstance(p, Entry)}
    names = {p.leg: p.filtered.name for p in parts if isinstance(p, Entry)}

    def result(part: Entry) -> Hindsight:
        filtered, leg, own = part.filtered, part.leg, part.filtered.parameters
        measured = calibration.measured(leg, own, part.sensors)
        values = calibration.noise_for_filter(leg, own) | calibration.geometry(leg, own)
        found = own.changed(values)
        covariances = marginals.poses[graph.legs.index(leg)]
        others = account.of_others([(names[o], healths[o]) for o in healths if o is not leg])
        run = replace(
            filtered,
            parameters=found,
            poses=_pose_rows(leg, covariances, filtered.poses[:, 0], found.motion.delay),
            landmarks=landmarks,
            tally=_of_the_input(filtered.tally, leg),
            calibration={name: one[:2] for name, one in measured.items() if one.determined},
            health=account.worst_first([*healths[leg].findings, *findings, *others]),
            learnt_noise={},
        )
        mended = account.mended(part.first_matches, account.matches_of(leg))
        return Hindsight(run, filtered, measured, values, mended, converged)

    return [part if isinstance(part, str) else result(part) for part in parts]


def _own_health(graph: Graph, part: Entry) -> Health:
    mapping = part.filtered.parameters.mode != "localization"
    own = [*account.of_fit(graph, part.leg, part.filter_used), *account.of_fixes(part.leg)]
    tied = mapping and account.is_tied(part.leg)
    return account.worst_first([*account.lasting(part.filtered.health, own, tied), *own])


def _pose_rows(leg: Leg, covariances: Array, stamps: Array, delay: float) -> Array:
    """Return the smoothed poses at some stamps, for a robot that lags its odometry by a delay."""
    t = np.clip(stamps - delay, *leg.times[[0, -1]])
    poses, (k, shares) = leg.at(t), leg.straddle(t)
    upper = covariances[:, [0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]]
    upper = upper[k] + shares[:, None] * (upper[k + 1] - upper[k])
    upper[:, [0, 3, 5]] += uncertainty.slip_variances(leg, t)[:, [0, 0, 1]]
    return np.column_stack([stamps, poses[:, :2], wrap(poses[:, 2]), upper])


def _landmarks(
    graph: Graph, standing: Array, covariances: Array, given: Sequence[Landmark], labels: Labels
) -> list[Landmark]:
    """Name the landmarks. One without an id keeps its number in a given map, or gets a free one."""
    names, kinds, sightings = (
        labels.labels(graph.names),
        labels.labels(graph.kinds),
        graph.sightings(),
    )
    taken: set[Label | None] = {*names, *(mark.id for mark in given)}
    numbers = (number for number in itertools.count() if number not in taken)
    landmarks = []
    for k in standing.tolist():
        name, point, seen = names[k], complex(graph.points[k]), int(sightings[k])
        identified = name is not None
        if name is None and k < len(given) and given[k].id not in names:
            name, identified = given[k].id, given[k].identified
        seen += given[k].sightings if k < len(given) else 0
        name = next(numbers) if name is None else name
        landmarks.append(
            Landmark(name, point.real, point.imag, covariances[k], kinds[k], seen, identified)
        )
    return landmarks


OF_THE_FILTER = (
    "outlier",
    "ambiguous",
    "lost",
    "robot_recovered",
    "loop_closed",
    "landmark_moved",
    "landmark_removed",
    "landmark_restless",
    "landmarks_merged",
    "time_offset",
    "found",
    "sketch_kept",
)
"""The drops and notes that tell of decisions which the smoother takes afresh."""


def _of_the_input(filtered: Tally, leg: Leg) -> Tally:
    tally = Tally()
    tally.dropped, tally.noted = filtered.dropped.copy(), filtered.noted.copy()
    tally.messages = dict(filtered.messages)
    for reason in OF_THE_FILTER:
        del tally.dropped[reason], tally.noted[reason]
    if count := int(np.count_nonzero(account.matches_of(leg) < 0)):
        tally.drop("outlier", "A detection fits no landmark of the refined map.", count)
    return tally
