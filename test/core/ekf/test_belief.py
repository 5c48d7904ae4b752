"""Compression must not show: the same operations with and without an archive."""

import tracemalloc

import numpy as np
import pytest

from ekf_slam_ros.core.ekf import archive, belief, equations, stacked
from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Pose, inverse, transform
from ekf_slam_ros.core.models.motion import Step, motion_model
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import Parameters

MOTION = motion_model(Parameters())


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
    return Sightings.of(scan, [Pose()], MOTION.sensor)


def empty(invariant):
    return belief.Belief(*MOTION.prior(), invariant)


def add(state, offsets):
    return equations.add_landmarks(state, sightings(offsets).invert(state.robot()))


def update(state, seen, slots):
    stacked.update(state, seen, slots, stacked.innovate(state, seen, slots))


def wander(seed, settle, invariant=False, watch=lambda state: None):
    """Add, see, remove and merge landmarks at random. Old ones come back, which closes loops."""
    random, state = np.random.default_rng(seed), empty(invariant)
    given = random.uniform(3, 9, (6, 2)) @ [1, 1j]
    slots = state.add_given(given, np.tile([[0.02, 0.01], [0.01, 0.03]], (6, 1, 1))).tolist()
    for k in range(60):
        state.tidy()
        if settle and k % 7 == 6:
            state.settle()
        watch(state)
        equations.predict(state, MOTION, Step(Pose(*random.uniform(-0.2, 0.3, 3)), 0.1))
        slots += add(state, random.uniform(3, 9, (1, 2)) @ [1, 1j]).tolist()
        chosen = random.permutation(slots)[:2]
        offsets = transform(inverse(Pose(*state.robot()[:3])), state.points(chosen))
        seen = sightings(offsets + random.normal(0, 0.05, len(chosen)))
        update(state, seen, chosen)
        if k % 9 == 8:
            twin = add(state, offsets[:1] + 0.1)
            stacked.correct(state, stacked.coincidence(state, twin, chosen[:1], 1e-4))
            state.remove(twin)
        if k % 5 == 4:
            state.remove(np.array([slots.pop(random.integers(len(slots)))]))
    return state, np.array(slots)


def whole(state, slots):
    mean = np.array([*state.robot(), *state.points(slots).view(float)])
    return mean, state.export().dense(slots, state.robot_size)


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

    def dense(export):
        return export.dense(np.flatnonzero(export.slots.places), 3)

    def watch(state):
        exports.append((state.export(), dense(state.export())))

    watched, plain = wander(0, True, True, watch), wander(0, True, True)
    assert all(np.array_equal(dense(export), then) for export, then in exports)
    assert np.abs(whole(*watched)[1] - whole(*plain)[1]).max() < 1e-12


def large(monkeypatch):
    """Return a belief whose archive is far larger than any change to it, and its slots."""
    monkeypatch.setattr(belief, "LOCAL_PAIRS", 20)
    state = empty(True)
    slots = []
    for k in range(40):
        slots += add(state, 3 + k * 0.1j + np.arange(10)).tolist()
        state.settle()
    monkeypatch.setattr(belief, "WORK_PER_SCAN", np.inf)
    state.tidy()
    return state, np.array(slots)


def revisit(state, slots):
    update(state, sightings(state.points(slots) + 0.01), slots)
    state.settle()


def test_settling_leaves_the_global_work_to_later_scans(monkeypatch):
    state, slots = large(monkeypatch)
    monkeypatch.setattr(belief, "WORK_PER_SCAN", 1)
    changed, apply = [], archive.Change.apply
    monkeypatch.setattr(archive.Change, "apply", lambda *both: changed.append(apply(*both)))
    for k in range(5):
        revisit(state, slots[k : k + 2])
        state.tidy()
    assert len(changed) == 5


def test_the_covariance_is_not_held_twice_while_it_is_saved(monkeypatch):
    state, slots = large(monkeypatch)
    before, export = whole(state, slots)[1], state.export()
    tracemalloc.start()
    for k in range(3):
        revisit(state, slots[k : k + 1])
        state.tidy()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < before.nbytes / 2 / 4
    for k in range(2 * archive.BACKLOG):  # A save that never ends does not stop the work.
        revisit(state, slots[k : k + 1])
        state.tidy()
    assert len(state._archive._changes) <= archive.BACKLOG
    assert np.abs(export.dense(slots, state.robot_size) - before).max() < 1e-12


def test_a_given_map_takes_room_only_where_it_was_used():
    state = empty(True)
    slots = state.add_given(3 + np.arange(5000) * 0.1j, np.tile(np.eye(2), (5000, 1, 1)))
    update(state, sightings(state.points(slots[[7, 4000]]) + 0.01), slots[[7, 4000]])
    assert max(state.size, state.export().size) < 30
    variances = state.marginals(slots)[1][:, 3, 3]
    assert np.flatnonzero(variances != 1).tolist() == [7, 4000]


@pytest.mark.parametrize("local_pairs", [10, 1000])
def test_an_export_loads_into_the_same_belief(local_pairs, monkeypatch):
    state, slots = wander(1, True)
    export = state.export()
    monkeypatch.setattr(belief, "LOCAL_PAIRS", local_pairs)
    loaded = empty(False)
    panels = map(export.panel, range(export.panel_count))
    loaded.load(state.robot(), export.slots, panels)
    for ours, theirs in zip(whole(loaded, slots), whole(state, slots), strict=True):
        assert np.abs(ours - theirs).max() < 1e-12


@pytest.mark.parametrize("invariant", [False, True])
def test_a_step_never_copies_the_covariance(invariant):
    points, state = 3 + np.arange(120) * (0.1 + 0.05j), empty(invariant)
    slots, seen = add(state, points)[:2], sightings(points[:2] + 0.01)
    tracemalloc.start()
    equations.predict(state, MOTION, Step(Pose(0.01, 0, 0), 0.1))
    update(state, seen, slots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * (2 * len(points)) ** 2 / 4
