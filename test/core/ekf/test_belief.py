"""Compression must not show: the same operations with and without an archive."""

import tracemalloc

import numpy as np
import pytest

from ekf_slam_ros.core.ekf import archive, belief
from ekf_slam_ros.core.ekf.equations import Ekf
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Pose, inverse, transform
from ekf_slam_ros.core.models import sensor
from ekf_slam_ros.core.models.motion import Step, motion_model
from ekf_slam_ros.core.parameters import Parameters

PARAMETERS = Parameters()


@pytest.fixture(autouse=True)
def small_panels(monkeypatch):
    """Many panels, of which each scan brings only one up to date."""
    monkeypatch.setattr(archive, "PANEL", 16)
    monkeypatch.setattr(belief, "PANEL", 16)
    monkeypatch.setattr(belief, "WORK_PER_SCAN", 1)
    monkeypatch.setattr(belief, "LOCAL_PAIRS", 10**6)


def sightings(offsets):
    nameless = [None] * len(offsets)
    scan = Scan(0, np.abs(offsets), np.angle(offsets), nameless, nameless)
    return sensor.sightings(scan, [Pose()], PARAMETERS)


def wander(seed, settle, invariant=False, watch=lambda ekf: None):
    """Add, see, remove and merge landmarks at random. Old ones come back, which closes loops."""
    random, ekf = np.random.default_rng(seed), Ekf(motion_model(PARAMETERS), invariant)
    slots = []
    for k in range(60):
        ekf.belief.tidy()
        if settle and k % 7 == 6:
            ekf.belief.settle()
        watch(ekf)
        ekf.predict(Step(Pose(*random.uniform(-0.2, 0.3, 3)), 0.1))
        slots += ekf.add_landmarks(sightings(random.uniform(3, 9, (1, 2)) @ [1, 1j])).tolist()
        chosen = random.permutation(slots)[:2]
        offsets = transform(inverse(Pose(*ekf.belief.robot()[:3])), ekf.belief.points(chosen))
        seen = sightings(offsets + random.normal(0, 0.05, len(chosen)))
        ekf.update(seen, chosen, ekf.innovate(seen, chosen))
        if k % 9 == 8:
            twin = ekf.add_landmarks(sightings(offsets[:1] + 0.1))
            ekf.merge(ekf.coincidence(twin, chosen[:1], 1e-4))
            ekf.belief.remove(twin)
        if k % 5 == 4:
            ekf.belief.remove(np.array([slots.pop(random.integers(len(slots)))]))
    return ekf.belief, np.array(slots)


def whole(state, slots):
    points, export = state.export()
    first = export.size - 2 * len(points)
    rows = [*range(state.robot_size), *(first + 2 * slots[:, None] + [0, 1]).ravel()]
    return np.array([*state.robot(), *points[slots].view(float)]), export.dense()[
        np.ix_(rows, rows)
    ]


@pytest.mark.parametrize("seed", range(8))
def test_the_compressed_textbook_filter_equals_the_full_one(seed):
    (full, slots), (compressed, _) = wander(seed, False), wander(seed, True)
    for ours, theirs in zip(whole(compressed, slots), whole(full, slots), strict=True):
        assert np.abs(ours - theirs).max() < 1e-8
    for ours, theirs in zip(compressed.marginals(slots), full.marginals(slots), strict=True):
        assert np.abs(ours - theirs).max() < 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_the_compressed_invariant_filter_stays_close_and_positive(seed):
    (full, slots), (compressed, _) = wander(seed, False, True), wander(seed, True, True)
    (mean, covariance), (full_mean, full_covariance) = whole(compressed, slots), whole(full, slots)
    assert np.abs((mean - full_mean) / np.sqrt(full_covariance.diagonal())).max() < 0.05
    assert covariance.diagonal() == pytest.approx(full_covariance.diagonal(), rel=0.02)
    assert np.linalg.eigvalsh(covariance)[0] > 0


def test_an_export_is_frozen_and_changes_nothing():
    exports = []

    def watch(ekf):
        exports.append((ekf.belief.export()[1], ekf.belief.export()[1].dense()))

    watched, plain = wander(0, True, True, watch), wander(0, True, True)
    assert all(np.array_equal(export.dense(), then) for export, then in exports)
    assert np.array_equal(whole(*watched)[1], whole(*plain)[1])


@pytest.mark.parametrize("local_pairs", [10, 1000])
def test_an_export_loads_into_the_same_belief(local_pairs, monkeypatch):
    state, slots = wander(1, True)
    points, export = state.export()
    monkeypatch.setattr(belief, "LOCAL_PAIRS", local_pairs)
    loaded = Ekf(motion_model(PARAMETERS), False).belief
    panels = map(export.panel, range(export.panel_count))
    loaded.load(state.robot(), points, state.free_slots, panels)
    for ours, theirs in zip(whole(loaded, slots), whole(state, slots), strict=True):
        assert np.abs(ours - theirs).max() < 1e-12


@pytest.mark.parametrize("invariant", [False, True])
def test_a_step_never_copies_the_covariance(invariant):
    points, ekf = 3 + np.arange(120) * (0.1 + 0.05j), Ekf(motion_model(PARAMETERS), invariant)
    slots, seen = ekf.add_landmarks(sightings(points))[:2], sightings(points[:2] + 0.01)
    tracemalloc.start()
    ekf.predict(Step(Pose(0.01, 0, 0), 0.1))
    ekf.update(seen, slots, ekf.innovate(seen, slots))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * (2 * len(points)) ** 2 / 4
