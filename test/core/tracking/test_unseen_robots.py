"""Whole drives of robots whose noise is stated wrongly, or that meet things which move."""

import health_runs
import pytest
import untuned_rows
from grid_log import grid_log

from ekf_slam_ros.core.estimator import Engine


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
