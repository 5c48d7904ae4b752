"""Removing, moving and merging, decided from a register alone."""

import numpy as np

from ekf_slam_ros.core.mapping import duplicates, life, strain
from ekf_slam_ros.core.mapping.register import Register
from ekf_slam_ros.core.mapping.view import View


def mapped(ids):
    register, slots = Register(), np.arange(len(ids))
    register.enter(slots, ids, register.kinds([None] * len(ids)), 0.0)
    for slot in slots.tolist():
        register.confirm(slot)
    return register


def view_of(count=4):
    view = View(0, 0.0)
    view.learn(np.column_stack([np.linspace(1, 6, count), np.linspace(-3, 3, count)]))
    return view


def seconds_until_gone(ids, view, witness=True):
    register, slots = mapped(ids), np.arange(2)
    for second in range(1, 200):
        view.reviewed, register.seen[0] = second - 1, second * witness
        if len(life.vanished(register, view, slots, np.ones(2, bool), 1.0, 30.0)):
            return second
    return None


def test_a_miss_counts_only_while_another_landmark_is_seen():
    assert seconds_until_gone([7, 8], view_of()) == 31
    assert seconds_until_gone([7, 8], view_of(), witness=False) is None


def test_a_landmark_without_id_that_was_hardly_seen_goes_soon():
    assert seconds_until_gone([None, None], view_of()) == 2


def test_a_sensor_that_misses_a_third_gets_over_three_times_as_long():
    view = view_of()
    view.count_misses(90, 30)
    assert 100 < seconds_until_gone([7, 8], view) < 115


def test_a_landmark_is_moved_only_on_the_word_of_its_peers():
    register = mapped([7, 8, 9])
    register.seen[:3] = 10.0
    register.enter(np.array([3]), [7], register.kinds([None]), 20.0)
    register.sightings[3], register.seen[3] = 30, 25.0
    verdicts = []
    for peer in 1, 2:
        register.seen[peer] = 24.0
        verdicts.append(life.has_moved(register, 7, 0, 3, exact=False))
    assert verdicts == [False, True]


def test_landmarks_that_were_seen_together_are_no_suspects():
    register, slots, points = mapped([None] * 3), np.arange(3), np.array([0, 0.3, 5j])
    assert len(duplicates.suspects(register, view_of(), slots, points, 1.0, False)) == 2
    duplicates.note_companions(register, slots, points)
    assert not len(duplicates.suspects(register, view_of(), slots, points, 1.0, False))


def test_twins_of_a_coarse_sensor_are_one_once_both_were_well_seen():
    pair = {"nis": 1.0, "variance": 0.4, "spread": 0.3, "age": 10.0}
    assert not duplicates.are_one(view_of(), **pair, sightings=3)
    assert duplicates.are_one(view_of(), **pair, sightings=30)


def test_corrections_strain_the_pose_only_if_they_run_one_way():
    steady, alternating = strain.PoseStrain(), strain.PoseStrain()
    assert any(steady.add([0, 0, 1.5, 1, 1]) for _ in range(20))
    assert not any(alternating.add([0, 0, 2 * (-1) ** k, 1, 1]) for k in range(20))


def test_the_wheels_are_blamed_if_all_pull_and_a_young_landmark_if_it_alone_does():
    effects, young, old = np.tile([1.0, 0.0], (3, 1)), np.ones(3), np.full(3, 60.0)
    assert strain.blame(5 * effects, effects, young) == (True, None)
    alone = effects * [[-1], [8], [-1]]
    assert strain.blame(alone, effects, young) == (False, 1)
    assert strain.blame(alone, effects, old) == (False, None)
