"""Where fixes and landmarks each say how recordings and a given map lie to one another."""

import numpy as np
import pytest
from aided import DATUM, Outdoors, scattered

from ekf_slam_ros.analysis.refining.pipeline import refine
from ekf_slam_ros.core.estimates import Landmark, on_earth
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording

LAYOUT = scattered(9, 12)


def site(east=0.0, ids=True, fixes=99, first_id=0):
    """Return a drive among `LAYOUT`, whose fixes say that it stands some metres to the east."""
    scene = Outdoors(LAYOUT, Pose(0, -4, 0), ids=ids, noise=0.02, seed=int(east))
    scene.points = dict(enumerate(LAYOUT, first_id))
    scene.error = lambda t: east
    events = scene.drive(6, 1.0) + scene.drive(10, 1.0, 0.4)
    events = [e for e in events if not isinstance(e, Fix) or e.t < fixes]
    return Recording(f"site {east:g}", lambda *_: iter(events), 16), Parameters()


def names(result):
    return [finding.name for finding in result.run.health.findings]


@pytest.mark.parametrize("ids", [True, False])
def test_two_sites_that_look_alike_stay_where_their_fixes_put_them(ids):
    here, there = refine([site(ids=ids), site(500, ids)])
    assert there.run.poses[0, 1] - here.run.poses[0, 1] == pytest.approx(500, abs=0.5)
    if ids:  # One map cannot hold an id twice.
        assert here.run.health.state == "doubtful" and "odd_landmark" in names(here)
    else:
        assert here.run.health.state == "good" and len(here.run.landmarks) == 2 * len(LAYOUT)


@pytest.mark.parametrize("other", [{"east": 2e5}, {"east": 500, "fixes": 2}], ids=str)
def test_fixes_that_cannot_place_a_recording_still_forbid_a_fit(other):
    here, there = refine([site(), site(**other)])
    assert "its fixes put it far from" in there
    assert names(here) == ["left_out"]


@pytest.mark.parametrize(("east", "state"), [(1, "good"), (7, "doubtful")])
def test_landmarks_overrule_fixes_that_are_a_little_off_and_health_says_so(east, state):
    results = refine([site(), site(east)])
    assert len(results[0].run.landmarks) == len(LAYOUT)
    assert [result.run.health.state for result in results] == [state] * 2
    assert any("fixes_rejected" in names(result) for result in results) == (state != "good")


@pytest.mark.parametrize(
    ("east", "fixes", "joined"), [(500, 99, True), (500, 1, False), (0, 99, False)]
)
def test_fixes_join_new_ground_to_a_map_on_the_earth(east, fixes, joined):
    """One fix gives no heading. On the old ground, the map's landmarks should have been seen."""
    given = [Landmark(k, p.real, p.imag, 1e-4 * np.eye(2)) for k, p in enumerate(LAYOUT)]
    (result,) = refine([site(east, fixes=fixes, first_id=100)], on_earth(given, DATUM))
    assert (result.run.health.state == "good") == joined
    assert ("unjoined" not in names(result)) == joined
