import dataclasses

import numpy as np
import pytest

from ekf_slam_ros.analysis.history import Thinned
from ekf_slam_ros.analysis.report.layout import ellipses, lay_out
from ekf_slam_ros.analysis.run import Run, replay
from ekf_slam_ros.analysis.scoring.summary import anchor, localized, score
from ekf_slam_ros.core.events import Odometry, Scan
from ekf_slam_ros.core.geometry import Pose, compose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth


def drive(seconds):
    for t in np.arange(0, seconds, 0.1).tolist():
        yield Odometry(10 + t, 0.1 * t, 0, 0)
        yield Scan(10 + t, [5 - 0.1 * t], [0], [7])


def straight_run(truth_from_map, drift, **values):
    t = np.arange(0, 20, 0.1)
    poses = np.column_stack(
        [t, t, drift * t, 0 * t, np.tile([0.01, 0, 0, 0.01, 0, 0.01], (200, 1))]
    )
    truth = Truth(np.array([(when, *compose(truth_from_map, Pose(when))) for when in t]))
    return Run("run", Parameters.of(values), truth, poses, poses[:, :4], [])


def test_after_a_rewind_the_path_is_the_last_pass_like_the_map():
    looped = Recording("looped", lambda *_: iter([*drive(20), *drive(10)]), 30)
    once = Recording("once", lambda *_: drive(10), 10)
    run, expected = replay(looped, Parameters()), replay(once, Parameters())
    assert run.poses[-50:] == pytest.approx(expected.poses[-50:])
    assert (np.diff(run.poses[:, 0]) > 0).all()
    assert max(at.t for at in run.history.maps.samples) < 20


@pytest.mark.parametrize("count", [5, 1000, 65_537])
def test_thinning_stays_even_and_bounded(count):
    thinned, made = Thinned(100), []
    for i in range(count):
        thinned.offer(lambda i=i: made.append(i) or i)
    assert min(count, 50) <= len(thinned.samples) <= 100
    assert thinned.samples == list(range(0, count, thinned.samples[1]))
    assert len(made) < 700


def test_an_ellipse_has_the_covariances_axes():
    turn = np.array([[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]])
    (xx, xy), (_, yy) = turn @ np.diag([9.0, 4.0]) @ turn.T
    assert ellipses(*np.array([[xx], [xy], [yy]]))[0] == pytest.approx([3, 2, 0.7])


def test_the_truth_is_drawn_in_the_maps_frame():
    run = straight_run(Pose(4e5, 5e6, 2.0), drift=0)
    layout = lay_out(run, score(run))
    assert layout.truth.points == pytest.approx(layout.estimate.points, abs=1e-6)


@pytest.mark.parametrize(
    ("frame", "values", "name"),
    [
        (Pose(30, 4, 1), {}, "start poses"),
        (Pose(), {"mode": "localization", "map_file": "survey.csv"}, "no alignment"),
    ],
)
def test_the_covariance_is_judged_without_hiding_a_turn_of_the_map(frame, values, name):
    run = straight_run(frame, drift=0.02, **values)
    truth_from_map, said = anchor(run, score(run))
    assert truth_from_map == pytest.approx(frame)
    assert name in said


def test_localization_in_a_map_of_another_frame_is_judged_after_the_fit():
    run = straight_run(Pose(30, 4, 1), drift=0, mode="localization", map_file="saved.yaml")
    assert anchor(run, score(run))[0] == pytest.approx(Pose(30, 4, 1))


def test_the_time_without_a_pose_counts_as_lost():
    run = straight_run(Pose(), drift=0, mode="localization", map_file="survey.csv")
    lost = dataclasses.replace(run, poses=run.poses[np.r_[0:51, 149:200]], recorded=40)
    assert localized(lost) == pytest.approx(0.25)
