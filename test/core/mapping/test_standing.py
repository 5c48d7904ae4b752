"""Tracking, doubted and lost, decided from testimony alone."""

import json

from ekf_slam_ros.core.mapping import standing
from ekf_slam_ros.core.mapping.standing import KEEP_AFTER, SUSPECT, Standing


def hear(state, scans, seen=(), rejected=(), missed=(), weight=1.0, identified=False):
    """Return whether so many scans alike make the robot lost."""
    words = standing.Testimony(list(seen), list(rejected), list(missed), weight, identified)
    return any(state.hear(words, 10 + k / 10) for k in range(scans))


def test_a_minority_opens_no_inquiry():
    state = Standing()
    assert not hear(state, 20, seen=[1, 2], missed=[3])
    assert state.doubted is None and not state.shaken


def test_one_landmark_alone_cannot_lose_the_robot_but_two_can():
    assert not hear(Standing(), 20, rejected=[1])
    assert hear(Standing(), 3, rejected=[1, 2])


def test_the_misses_of_an_unreliable_sensor_count_for_less():
    assert hear(Standing(), 3, missed=[1, 2])
    assert not hear(Standing(), 3, missed=[1, 2], weight=0.25)


def test_after_a_blackout_with_still_wheels_one_landmark_is_enough():
    still, driven = Standing(), Standing()
    driven.travel = 3.0
    for state in still, driven:
        state.begin(10.0, mapped=True)
    assert hear(still, 3, missed=[1])
    assert not hear(driven, 3, missed=[1])


def test_a_strict_inquiry_ends_on_one_id_or_on_many_anonymous_landmarks():
    for seen, identified, cleared in [([1], True, 1), ([1, 2], False, 0), (range(5), False, 1)]:
        state = Standing()
        state.question(5.0, strict=True)
        hear(state, 3, seen=seen, identified=identified)
        assert (state.doubted is None, not state.seams) == (cleared, cleared)


def test_a_sketch_that_never_fits_is_kept_with_a_suspect_seam():
    state = Standing()
    state.lose(5.0, clock=6.0)
    assert not state.gives_up(5.0 + KEEP_AFTER) and state.gives_up(7.0 + KEEP_AFTER)
    state.keep_sketch()
    assert state.lost is None and state.weakest(0, 100) == (5.0, SUSPECT)


def test_the_longest_blind_spell_is_the_weakest_seam():
    state = Standing()
    for clock in 1.0, 4.0, 12.0, 15.0:
        state.vouch(clock)
    assert state.weakest(0, 100) == (4.0, 8.0)
    state.mend(3.0, 10.0)
    assert state.weakest(0, 100) == (12.0, 3.0)


def test_an_open_inquiry_goes_on_after_a_save():
    state, resumed = Standing(), Standing()
    assert not hear(state, 2, rejected=[1, 2])
    resumed.restore(json.loads(json.dumps(state.snapshot(), allow_nan=False)))
    assert hear(resumed, 1, rejected=[1, 2])


def test_after_a_blackout_the_pose_is_withheld_until_it_is_proven():
    state = Standing()
    state.moved = state.travel = 0.4  # A fast robot rolls on until it is picked up.
    state.begin(10.0, mapped=True)
    assert state.shaken
    hear(state, 3, seen=[1, 2, 3])
    assert state.shaken
    hear(state, 3, seen=[4, 5])
    assert not state.shaken
