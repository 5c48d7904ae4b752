"""Whole drives with a mishap. `benchmarks/mishaps.py` runs the same rows with many seeds."""

import mishaps
import numpy as np
import pytest
from drives import rectangle
from mishap_kinds import RIDER

SEEDS = [60, 61]  # The benchmark's are 0 to 49.


def comes_through(row, seed, values=None):
    run = mishaps.attempt(row, seed, values)
    assert run.faults == []
    return run.estimator


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("row", ["carried", "carried_no_ids"])
def test_field_case_29_a_carried_robot_is_found_again(row, seed):
    assert comes_through(row, seed).tally.noted["robot_recovered"] >= 1


@pytest.mark.parametrize("row", ["encoder_jolt", "encoder_jolt_no_ids"])
def test_field_case_30_a_jolt_of_the_encoder(row):
    comes_through(row, SEEDS[0])


@pytest.mark.parametrize("seed", SEEDS)
def test_field_case_31_reversing_that_is_reported_as_forwards(seed):
    assert "landmark_moved" not in comes_through("unsigned_reverse", seed).tally.noted


@pytest.mark.parametrize("seed", SEEDS)
def test_field_case_32_a_tag_that_rides_ahead_is_left_out(seed):
    assert RIDER not in [mark.id for mark in comes_through("moving_tag", seed).landmarks()]


def test_a_thing_without_id_is_followed_through_a_turn_in_which_it_is_fast():
    comes_through("moving_tag_no_ids", 14)


def test_a_listed_id_is_never_used():
    estimator = comes_through("moving_tag", SEEDS[0], {"landmarks.ignore": [str(RIDER)]})
    assert set(estimator.tally.dropped) == {"ignored_id"}
    assert not estimator.tally.noted


def test_a_tag_that_was_moved_ends_in_its_new_place():
    assert comes_through("moved_tag", SEEDS[0]).tally.noted["landmark_moved"] == 1


@pytest.mark.parametrize("row", ["resumed_1m_no_ids", "resumed_8m_no_ids", "resumed_8m"])
def test_field_case_33_a_state_is_resumed_elsewhere(row):
    comes_through(row, SEEDS[0])


def test_field_case_34_a_sensor_that_often_misses_removes_nothing():
    assert "landmark_removed" not in comes_through("missed_tag", SEEDS[0]).tally.noted


def test_field_case_35_late_stamps_are_put_right():
    offset, std = comes_through("stamped_late", SEEDS[0]).calibration()["time_offset"]
    assert offset == pytest.approx(-0.5, abs=0.05) and std < 0.05


def test_right_stamps_are_left_alone():
    assert "time_offset" not in comes_through(mishaps.Row(drive=rectangle), 60).calibration()


@pytest.mark.parametrize("row", ["kidnapped", "kidnapped_no_ids"])
def test_localization_publishes_no_wrong_pose_after_a_kidnapping(row):
    run = mishaps.attempt(row, SEEDS[0])
    assert run.faults == []
    assert np.diff(run.poses[:, 0]).max() > 0.1  # It went without a pose for a while.


@pytest.mark.parametrize("world", ["circle", "posts"])
def test_a_loop_through_a_regular_pattern_closes_in_the_right_place(world):
    comes_through(world, SEEDS[0])
