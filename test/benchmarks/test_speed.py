"""The speed benchmark's log and arithmetic. No time is measured here."""

import numpy as np
import pytest
from contenders import Run, ours
from grid_log import DETECTIONS, grid_log
from speed_tables import EKF, ISAM2, MRPT, Case, Results, details, plot, summary


@pytest.mark.parametrize("size", [20, 100, 500])
def test_the_log_shows_every_landmark_while_exploring(size):
    log = grid_log(size)
    assert {len(scan.ranges) for scan in log.scans} == {DETECTIONS}
    assert len(log.first_seen) == size
    assert max(log.first_seen.values()) < log.exploring < len(log.scans)


def test_our_contender_follows_the_log():
    log = grid_log(20, revisiting=50)
    run = ours(log, {})
    assert run.landmarks == 20
    assert np.abs(run.poses[:, :2] - log.truth.poses[:, 1:3]).max() < 0.5


@pytest.mark.parametrize(("own", "outcome"), [(0.3, "2.5×: met"), (0.5, "2.5×: **missed**")])
def test_the_verdict_is_against_the_faster_peer_even_if_that_was_sampled(tmp_path, own, outcome):
    log = grid_log(100, revisiting=10)
    steps, poses = np.full(len(log.scans), 1e-3), log.truth.poses[:, 1:]
    sampled = np.where(np.arange(len(steps)) % 5, np.nan, steps)
    runs = {
        Case(100, True, EKF): [Run(k * own * steps, poses, 100, 50) for k in (1, 9, 1)],
        Case(100, True, MRPT): [Run(sampled, None, None, 50)],
        Case(100, True, ISAM2): [Run(3 * steps, poses, 100, 50)],
    }
    results = Results({100: log}, runs)
    assert summary(results).endswith(f"| Target | {outcome} |")
    assert "| MRPT* | 1.00 | 1.00 | 50 |" in details(results)
    plot(results, tmp_path / "speed.png")
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")
