"""Whole drives of robots whose noise is stated wrongly, or that meet things which move."""

from functools import partial

import health_runs
import measurements
import mishaps
import pytest
import untuned_rows
from grid_log import grid_log

from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.sim.world import World


@pytest.mark.parametrize("seed", [10, 28])
def test_a_coarse_sensor_closes_its_loop_and_keeps_no_twin(seed):
    assert untuned_rows.miscount(lambda k: untuned_rows.understated_ring(1 / 3, k), seed) == 0


@pytest.mark.parametrize(
    ("world", "fault"), [("rectangle", "noise_thrice"), ("room", "moving_tag")]
)
def test_the_map_without_ids_is_whole(world, fault):
    run = health_runs.simulate(world, fault, False, 0)
    assert (run.truth, run.health.state) == ("sound", "good")


def test_noise_on_a_straight_drive_is_taken_for_no_time_offset_and_no_turn_scale():
    log, estimator = grid_log(2000), Engine()
    for odometry, scan in zip(log.odometry[:165], log.scans, strict=False):
        estimator.add(odometry)
        estimator.add(scan)
    assert "time_offset" not in estimator.tally.noted
    assert estimator.calibration()["turn_scale"][0] == pytest.approx(1, abs=0.05)  # its σ


@pytest.mark.parametrize(
    ("row", "seed"),
    [
        pytest.param("resumed_1m", 11, id="the last scan before a save proves nothing after it"),
        pytest.param("resumed_1m_no_ids", 147, id="a robot that was moved deletes no landmark"),
        pytest.param("resumed_1m_no_ids", 110, id="a long sketch is sought by what is in sight"),
        pytest.param("stamped_late_no_ids", 5, id="the first corner shows the time offset"),
    ],
)
def test_the_map_comes_through(row, seed):
    assert mishaps.attempt(row, seed).faults == []


def test_a_new_landmark_at_the_end_of_a_loop_is_not_taken_for_its_old_neighbour():
    """The detector missed it at the start."""
    row = mishaps.Row("missed_tag", partial(mishaps.rectangle, laps=2), ids=False)
    assert mishaps.attempt(row, 17).faults == []


def test_a_robot_that_is_carried_in_a_repeating_pattern_says_that_it_may_be_mistaken():
    health = health_runs.simulate("posts", "carried", False, 3).health
    assert health.state == "doubtful"
    assert "lookalike" in [finding.name for finding in health.findings]


def test_a_wrong_first_heading_from_the_fixes_is_mended_and_not_taken_for_their_noise():
    park = World.of(read_yaml(locate("world", "park")))
    world = park.changed({"gnss.wander": 0, "route.laps": 0.2})
    path_error, *_ = measurements._trial(world, 12)
    assert path_error < 5  # It includes the seconds before the mending.
