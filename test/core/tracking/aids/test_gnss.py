"""Satellite fixes: tying a map to the Earth, and what may go wrong with them."""

import json
import math

import numpy as np
import pytest
from aided import DATUM, EXACT, Outdoors, only, scattered
from scenes import feed, map_error, pose_error, positions

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, datum_of, on_earth
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Fix, Odometry
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.replay import run

TREES, START = scattered(25, 40), Pose(8, -3, 2.0)
GIVEN = EXACT | {"gnss.datum": DATUM}
ORCHARD = [complex(x, y) for x in range(-20, 21, 4) for y in range(-18, 19, 6)]


def park(points=TREES, **options):
    return Outdoors(points, START, **{"ids": False, "reach": 12, "noise": 0.01, **options})


def surveyed(points):
    marks = [
        Landmark(k, p.real, p.imag, 1e-3 * np.eye(2), None, 9, False) for k, p in enumerate(points)
    ]
    return on_earth(marks, DATUM)


def findings(estimator):
    return [found.name for found in estimator.health().findings]


def test_the_ellipsoid():
    """A degree of latitude and of longitude at 45° on WGS 84, from the radii of curvature."""
    squared = 0.00669437999014
    across = 6378137 / math.sqrt(1 - squared / 2)
    along, step = across * (1 - squared) / (1 - squared / 2), math.radians(1e-3)
    assert Datum(45, 7).to_map(45.001, 7) == pytest.approx(1j * along * step, abs=1e-4)
    assert Datum(45, 7).to_map(45, 7.001) == pytest.approx(across * step / 2**0.5, abs=1e-3)
    edge = Datum(-60, 179.9999)
    assert edge.to_map(*edge.to_earth(300 - 40j)) == pytest.approx(300 - 40j, abs=1e-6)


def test_the_map_turns_to_east_and_north_with_the_antenna_allowed_for():
    scene = park(antenna=(-1.0, 0.5))
    estimator = feed(Engine(GIVEN), scene.drive(25, 1.0, 0.1))
    assert estimator.datum() == datum_of(estimator.landmarks()) == DATUM
    assert map_error(estimator, TREES) < 0.05
    assert pose_error(estimator, scene) < 0.05
    assert findings(estimator) == []


def test_by_default_the_first_fix_is_the_datum_unless_it_is_wild():
    scene = park()
    first, events = scene.fix(), scene.drive(12, 1.0)
    estimator = feed(Engine(EXACT), [events[0], Fix(0.0, 10.0, 10.0), *events[1:]])
    assert estimator.datum() == first[1:3]
    assert map_error(estimator, [p - complex(*START[:2]) for p in TREES]) < 0.05


def test_until_the_robot_moves_the_heading_is_open_and_the_map_has_no_datum():
    scene, estimator = park(), Engine(GIVEN)
    assert feed(estimator, scene.drive(0.5, fixes=False)).pose() is None
    feed(estimator, scene.drive(5))
    assert pose_error(estimator, scene) < 0.1
    assert estimator.pose().covariance[2, 2] > 3
    assert (estimator.datum(), findings(estimator)) == (None, ["no_heading"])


def test_a_fix_from_just_before_the_odometry_places_the_start():
    scene = park()
    estimator = feed(Engine(GIVEN), [scene.fix()._replace(t=-1.0), *scene.drive(1, fixes=False)])
    assert pose_error(estimator, scene) < 0.01


@pytest.mark.parametrize("jumps", [(0,), (3,), (1, 2), (20, 21, 22)])
def test_jumps_are_rejected_whenever_they_come(jumps):
    scene = park()
    scene.error = lambda t: (15 - 9j) * (round(t) in jumps)
    estimator = feed(Engine(GIVEN), scene.drive(25, 1.0, 0.1))
    assert map_error(estimator, TREES) < 0.1


def test_an_error_that_wanders_leaves_the_filter_modest():
    scene = park()
    scene.error = lambda t: 0.5 + 0.5j
    estimator = feed(Engine(GIVEN), scene.drive(60, 1.0, 0.1))
    error, variance = pose_error(estimator, scene), estimator.pose().covariance[:2, :2].trace()
    assert error**2 / variance < 2.5  # Taken as white, it would be 60.


def test_fixes_that_stay_off_do_not_move_the_map_and_the_health_says_so():
    scene = park(ids=True)
    estimator = feed(Engine(GIVEN), scene.drive(45, 1.5, 0.15))
    scene.error = lambda t: 12j
    feed(estimator, scene.drive(20, 1.5, 0.15))
    assert map_error(estimator, TREES) < 0.1
    assert (estimator.health().state, findings(estimator)) == ("doubtful", ["fixes_rejected"])


def test_a_map_that_was_tied_by_wrong_fixes_is_tied_again():
    scene = park(ids=True)
    scene.error = lambda t: 12j * (t < 12)
    estimator = feed(Engine(GIVEN), scene.drive(35, 1.0, 0.1))
    assert map_error(estimator, TREES) < 0.1


def test_a_receiver_that_understates_its_error_is_weighed_as_it_shows():
    scene, random = park(), np.random.default_rng(1)
    scene.std, scene.error = 0.1, lambda t: complex(*random.normal(0, 1, 2))
    estimator = feed(Engine(GIVEN), scene.drive(70, 1.0, 0.1))
    assert map_error(estimator, TREES) < 1.0
    assert (estimator.health().state, findings(estimator)) == ("doubtful", ["fixes_noisy"])


def test_a_receiver_that_repeats_one_position_gives_no_heading():
    events = park().drive(40, 1.0, 0.1)
    first = next(event for event in events if type(event) is Fix)
    estimator = feed(
        Engine(EXACT), [first._replace(t=e.t) if type(e) is Fix else e for e in events]
    )
    assert estimator.datum() is None
    assert estimator.tally.dropped["stale_fix"] > 30
    assert (estimator.health().state, findings(estimator)) == ("doubtful", ["no_heading"])


@pytest.mark.parametrize("seconds", [-3600, 3600])
def test_fixes_on_another_clock_are_missed_aloud(seconds):
    events = [e._replace(t=e.t + seconds) if type(e) is Fix else e for e in park().drive(10, 1.0)]
    estimator = feed(Engine(EXACT), events)
    assert estimator.tally.dropped == {"fix_without_odometry": 10}
    assert (estimator.health().state, findings(estimator)) == ("doubtful", ["no_fixes"])
    assert "check the clocks" in estimator.health().findings[0].message


def test_where_there_is_no_landmark_the_fixes_overrule_a_slip():
    scene = park([100 + 100j])
    estimator = feed(Engine(GIVEN), scene.drive(20, 1.0))
    scene.pose = Pose(scene.pose.x + 9, scene.pose.y, 1.0)
    feed(estimator, scene.drive(15, 1.0))
    assert pose_error(estimator, scene) < 0.2
    assert estimator.tally.noted["robot_recovered"] == 1


def test_one_fix_tells_which_of_two_like_places_it_is():
    grove = scattered(9, 12, seed=3)
    points = grove + [p + 60 for p in grove]
    for with_fix in (False, True):
        scene = park(points)
        scene.pose = Pose(61, 0.5, 2.0)
        events = scene.drive(1, fixes=with_fix) + scene.drive(2, fixes=False)
        estimator = feed(Engine({"mode": "localization"}, surveyed(points)), events)
        assert pose_error(estimator, scene) < 0.1 if with_fix else estimator.pose() is None


@pytest.mark.parametrize("mode", ["localization", "slam"])
def test_in_an_orchard_the_fixes_choose_the_row(mode):
    scene = park(ORCHARD, reach=8)
    scene.pose = Pose(8, 6, 0.0) if mode == "slam" else Pose(7, 3, 2.0)  # or just like the origin
    estimator = feed(Engine({"mode": mode}, surveyed(ORCHARD)), scene.drive(16, 0.7, 0.05))
    assert pose_error(estimator, scene) < 0.2
    assert estimator.landmark_count() == len(ORCHARD)


def test_a_later_run_on_new_ground_is_joined_by_the_fixes():
    beyond = [p + 80 for p in TREES]
    scene = park(TREES + beyond)
    scene.pose = Pose(75, 0, 1.0)
    estimator = feed(Engine(EXACT, surveyed(TREES)), scene.drive(15, 1.0))
    assert estimator.landmark_count() > len(TREES) + 5
    assert map_error(estimator, TREES + beyond) < 0.1
    assert findings(estimator) == []


@pytest.mark.parametrize("value", ["range", "bearing"])
def test_beside_landmarks_that_wait(value):
    scene = park(scattered(9, 24), ids=True, reach=30)
    estimator = feed(Engine(GIVEN), only(value, scene.drive(30, 1.0, 0.2)))
    assert positions(estimator) == pytest.approx(scene.points, abs=0.1)


@pytest.mark.parametrize("seconds", [3, 15])
def test_a_state_resumes_exactly_before_and_after_the_tie(seconds):
    scene, random = park(), np.random.default_rng(0)
    scene.error = lambda t: complex(*random.normal(0, 0.5, 2))
    early, late = scene.drive(seconds, 1.0, 0.1), scene.drive(20 - seconds, 1.0, 0.1)
    early.append(scene.fix()._replace(t=scene.t - 0.05))  # It still waits for the odometry.
    whole, state = feed(Engine(), early + late), feed(Engine(), early).snapshot()
    resumed = feed(Engine(None, state._replace(header=json.loads(json.dumps(state.header)))), late)
    assert resumed.datum() == whole.datum() is not None
    assert positions(resumed) == pytest.approx(positions(whole), abs=1e-6)


def test_a_fixed_map_without_a_datum_is_never_moved():
    scene, marks = park(), list(surveyed(TREES))
    events = scene.drive(10, 1.0)
    estimator = feed(Engine({"mode": "localization"}, marks), events)
    assert estimator.tally.dropped["fix_without_datum"] == 10
    assert pose_error(estimator, scene) < 0.1
    stated = feed(Engine({"mode": "localization", "gnss.datum": DATUM}, marks), events)
    assert (stated.datum(), stated.tally.dropped["fix_without_datum"]) == (DATUM, 0)


def test_wrong_settings_are_refused():
    for values, words in (
        ({"gnss.datum": [113.4, 52.5]}, r"give \[latitude, longitude\]"),
        ({"gnss.antenna": [1]}, r"give \[x, y\]"),
        ({"gnss.topic": "fix", "filter": "fastslam"}, "fastslam cannot use GNSS"),
    ):
        with pytest.raises(SlamError, match=words):
            Parameters.of(values)
    with pytest.raises(SlamError, match="made about the datum"):
        Engine({"gnss.datum": [52.6, 13.4]}, surveyed(TREES))
    with pytest.raises(SlamError, match="fastslam cannot use GNSS"):
        list(run(Engine({"filter": "fastslam"}), park().drive(1)))


def test_bad_fixes_are_counted_and_a_swapped_datum_is_named():
    fixes = [Fix(0, math.nan, 13), Fix(0, 91, 13), Fix(0, 0, 0), Fix(0, *DATUM, math.inf)]
    estimator = feed(Engine({"gnss.datum": DATUM[::-1]}), [Odometry(0, 0, 0, 0), *fixes])
    estimator.add(Fix(0, *DATUM))
    assert estimator.tally.dropped == {"bad_fix": 2, "no_fix": 2, "fix_far_away": 1}
    assert any("[latitude, longitude]" in f.message for f in estimator.health().findings)
