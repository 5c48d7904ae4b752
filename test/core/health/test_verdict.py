import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from drives import rectangle
from mishaps import Row, attempt
from scenes import ROOM, Scene, feed, positions

import ekf_slam_ros
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Odometry, Scan
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.core.health.agreement import Disagreement
from ekf_slam_ros.core.health.verdict import diagnose

ONE_LAP = partial(rectangle, laps=1)
SURVEY = [Landmark(k, p.real, p.imag, np.zeros((2, 2))) for k, p in enumerate(ROOM)]


def after(mishap, seed=0, ids=True, drive=ONE_LAP, **values):
    return attempt(Row(mishap, drive, lambda _: [], ids=ids), seed, values).estimator.health()


def names(health):
    return [finding.name for finding in health.findings]


def mirrored(events):
    return [e._replace(bearings=-e.bearings) if isinstance(e, Scan) else e for e in events]


@pytest.mark.parametrize(
    "values", [{}, {"ids": False}, {"filter": "fastslam"}, {"mode": "localization"}]
)
def test_a_sound_run_is_good_and_has_no_finding(values):
    assert after("control", **values).plain() == {"state": "good", "findings": []}


@pytest.mark.parametrize(("seed", "ids"), [(1, True), (2, False)])
@pytest.mark.parametrize(
    ("mishap", "name", "words"),
    [
        ("wrong_tag_size", "scale", "tag size"),
        ("wheels_swapped", "mirrored", "swapped left and right wheels"),
        ("clockwise_bearings", "mirrored", "clockwise"),
        ("dead_odometry", "dead_odometry", "odometry stands still"),
    ],
)
def test_field_case_36_the_first_finding_names_the_cause(mishap, name, words, seed, ids):
    health = after(mishap, seed, ids)
    assert health.state != "good"
    assert names(health)[0] == name
    assert words in health.findings[0].message
    assert "noise" not in names(health)
    assert not health.noise_matters


@pytest.mark.parametrize(
    "values", [{"filter": "fastslam"}, {"mode": "localization"}, {"mode": "mapping"}]
)
def test_the_cause_is_found_without_the_ekfs_calibration(values):
    assert names(after("wrong_tag_size", **values))[0] == "scale"


def test_a_sensor_that_faces_aside_is_told_from_a_mirrored_one():
    def askew(seed):
        return replace(ONE_LAP(seed), garble=lambda s: s._replace(bearings=np.add(s.bearings, 1.6)))

    first = after("control", drive=askew).findings[0]
    assert first.name == "direction"
    assert "90° left" in first.message


def test_field_case_30_the_jump_is_named():
    health = after("encoder_jolt")
    assert health.state == "good"
    assert health.findings[0].message.startswith("The odometry jumped once")


def test_field_case_31_the_odometry_is_blamed():
    assert names(after("unsigned_reverse", drive=rectangle))[0] == "odometry"


def test_field_case_32_the_tag_that_moves_is_named():
    scene, estimator = Scene(), Engine()
    feed(estimator, scene.drive(2, 0.3))
    for step in range(100):
        scene.points[99] = complex(2 + 0.1 * step, 1)
        feed(estimator, scene.drive(0.1, 0.3))
    health = estimator.health()
    assert health.findings[0].message.startswith("Landmark 99 ")
    assert (health.state, health.doubted()) == ("good", {99})


@pytest.mark.parametrize(("learn", "state"), [(True, "good"), (False, "doubtful")])
def test_field_case_35_the_offset_is_reported(learn, state):
    health = after("stamped_late", drive=rectangle, **{"sensor.learn_time_offset": learn})
    assert (health.state, names(health)[0]) == (state, "time_offset")
    offset = health.findings[0].message.partition("sensor.time_offset to ")[2][:5]
    assert float(offset) == pytest.approx(-0.5, abs=0.06)


def test_a_map_that_doubles_is_not_good_and_its_doubles_are_marked():
    low = {"sensor.bearing_std": 0.003, "sensor.range_std_per_metre": 0, "adapt_noise": False}
    health = after("control", ids=False, **low)
    assert "doubling" in names(health)
    assert health.state != "good"
    assert len(health.doubted()) > 5


def test_noise_that_was_learnt_is_only_a_remark():
    health = after("control", **{"sensor.bearing_std": 0.004})
    assert (health.state, names(health)) == ("good", ["noise"])
    assert "sensor.bearing_std to 0.01" in health.findings[0].message


def test_a_run_that_ends_lost_says_so_and_so_does_a_sketch_that_never_fits():
    scene, estimator = Scene(ids=False), Engine()
    feed(estimator, scene.drive(10, 0.1, 0.2))
    scene.points = dict(enumerate([1.5 + 2.5j, -1 - 3j, 4.5 + 0j, -3.5 + 1j, 2.5 - 3.5j]))
    lost = feed(estimator, scene.drive(5, 0.1, 0.2)).health()
    assert (lost.state, names(lost)) == ("doubtful", ["lost"])
    assert "unjoined" in names(feed(estimator, scene.drive(62, 0.1, 0.2)).health())


def test_a_map_that_is_whole_but_for_its_first_landmark_is_good():
    facts = feed(Engine(), Scene().drive(2, 0.3))._watch.facts({})
    condition = facts.condition._replace(names=set(range(20)), adrift=list(range(1, 20)))
    health = diagnose(facts._replace(condition=condition))
    assert (health.state, names(health), health.doubted()) == ("good", ["unjoined"], {0})


@pytest.mark.parametrize(
    ("learnt", "words"),
    [
        ({"calibration": {"crab": (0.22, 0.01)}}, "by 13°"),
        ({"calibration": {"distance_scale": (1.3, 0.01)}}, "by 1.30"),
        ({"learnt_noise": {"motion.distance_std": 5.0}}, "stated motion.distance_std"),
    ],
)
def test_what_is_learnt_beyond_belief_is_a_doubt(learnt, words):
    health = diagnose(feed(Engine(), Scene().drive(2, 0.3))._watch.facts({})._replace(**learnt))
    assert (health.state, names(health)) == ("doubtful", ["strained"])
    assert words in health.findings[0].message


def test_a_landmark_without_id_that_is_taken_away_is_ringed():
    scene = Scene([*ROOM, 2 + 3j], ids=False)
    estimator = feed(Engine({"landmarks.forget_after": 0}), scene.drive(5, 0.02))
    taken = scene.points.pop(6)
    health = feed(estimator, scene.drive(15, 0.02)).health()
    assert (health.state, names(health)) == ("good", ["unseen_landmark"])
    assert [positions(estimator)[name] for name in health.doubted()] == [pytest.approx(taken)]


def test_a_map_whose_landmarks_keep_being_removed_is_doubted():
    estimator = feed(Engine(), Scene().drive(2, 0.3))
    for expected in [[]] * 6 + [["vanishing"]]:
        estimator.tally.note("landmark_removed", "It was removed.")
        assert names(estimator.health()) == expected


def test_localization_that_is_mostly_lost_has_failed():
    scene, estimator = Scene(), Engine({"mode": "localization"}, SURVEY)
    assert "never found itself" in estimator.health().findings[0].message
    assert feed(estimator, scene.drive(5, 0.1)).health().state == "good"
    scene.points = {k: 1.7 * point + k for k, point in scene.points.items()}
    health = feed(estimator, scene.drive(20)).health()
    assert (health.state, names(health)) == ("failed", ["lost"])


@pytest.mark.parametrize("values", [{}, {"use_ids": False}, {"filter": "fastslam"}])
def test_health_goes_through_a_save_and_ends_with_a_reset(values, tmp_path):
    events = mirrored(Scene(noise=0.01).drive(16, 0.3, 0.4))
    whole = feed(ekf_slam_ros.Estimator(values), events)
    feed(ekf_slam_ros.Estimator(values), events[:-30]).save(tmp_path)
    resumed = ekf_slam_ros.Estimator({**values, "map_file": tmp_path / "state.npz"})
    assert resumed.health()["findings"][0]["name"] == "mirrored"
    assert feed(resumed, events[-30:]).health() == whole.health()
    whole._estimator.reset()
    assert names(whole._estimator.health()) == ["no_landmarks"]


def test_the_evidence_stays_small_while_landmarks_come_and_go():
    estimator, sizes = Engine({"landmarks.forget_after": 1.0}), []
    for step in range(2400):
        t, visitor = step / 4, step // 12
        place = 3 * np.exp(2.4j * visitor)
        points = np.array([*ROOM, place])
        estimator.add(Odometry(t, 0, 0, 0))
        estimator.add(Scan(t, abs(points), np.angle(points), [*range(6), 10 + visitor]))
        if step % 200 == 199:
            sizes.append(len(json.dumps(estimator.snapshot().header["health"])))
    assert estimator.landmark_count() < 30
    assert max(sizes[8:]) < 1.2 * max(sizes[:8])


def parked(scene, seconds):
    """Return a stop of the robot, with few scans so that it can be long."""
    events = scene.drive(seconds)
    return [e for k, e in enumerate(events) if k // 2 % 5 == 0]


def test_a_fault_is_remembered_however_long_the_robot_is_parked():
    scene = Scene(noise=0.01)
    estimator = feed(Engine(), mirrored(scene.drive(10, 0.3, 0.4)))
    before = estimator._watch.agreement.snapshot()[0]
    feed(estimator, mirrored(parked(scene, 120)))
    assert names(estimator.health())[0] == "mirrored"
    assert np.min(estimator._watch.agreement.snapshot()[0]) < 0.98 * np.min(before)


def test_dead_odometry_shows_after_a_long_stop_and_is_forgiven_when_it_moves():
    scene = Scene(noise=0.01)
    estimator = feed(Engine(), parked(scene, 120))
    events = scene.drive(20, 0.2)
    feed(estimator, [Odometry(e.t, 0, 0, 0) if isinstance(e, Odometry) else e for e in events])
    assert names(estimator.health())[0] == "dead_odometry"
    scene.odometry = Pose()
    assert "dead_odometry" not in names(feed(estimator, scene.drive(6, -0.2)).health())


def test_asking_for_the_verdict_changes_nothing():
    events = mirrored(Scene(noise=0.01).drive(30, 0.3, 0.4))
    asked, left = Engine(), feed(Engine(), events)
    for first in range(0, len(events), 20):
        feed(asked, events[first : first + 20]).health()
    assert asked.health() == left.health()
    sums = (one._watch.agreement.snapshot()[0] for one in (asked, left))
    assert np.allclose(*sums, rtol=1e-4, atol=1e-2)


def test_symptoms_give_no_advice_once_the_cause_is_known():
    facts = feed(Engine(), Scene().drive(2, 0.3))._watch.facts({})
    adrift = facts._replace(condition=facts.condition._replace(adrift=[4, 5]))
    assert "Drive from them" in diagnose(adrift).findings[0].message
    health = diagnose(adrift._replace(seen=Disagreement(turn=-1.0)))
    assert (names(health), health.doubted()) == (["mirrored", "unjoined"], {4, 5})
    assert health.findings[1].message.endswith("never fitted the rest.")


@pytest.mark.parametrize(
    ("notes", "values", "state"),
    [
        (["fields_read", "sweep_found"], {}, None),
        (["sweep_unknown"], {}, "doubtful"),
        (["sweep_unknown", "sweep_found"], {}, "good"),
        (["unset_stamp"], {}, "doubtful"),
        (["unset_stamp"], {"sensor.time_offset": -0.01}, "good"),
    ],
)
def test_a_guess_at_the_time_of_sensing_is_a_doubt_until_it_is_settled(notes, values, state):
    estimator = feed(Engine(values), Scene().drive(2, 0.3))
    for note in notes:
        estimator.tally.note(note, "Why. What to do.")
    found = [(finding.name, finding.state) for finding in estimator.health().findings]
    assert found == ([(notes[0], state)] if state else [])


@pytest.mark.parametrize(("skids", "expected"), [(2, []), (6, ["good"]), (30, ["doubtful"])])
def test_wheels_that_keep_slipping_are_named(skids, expected):
    facts = feed(Engine(), Scene().drive(20, 0.1))._watch.facts({})
    health = diagnose(facts._replace(condition=facts.condition._replace(skids=skids)))
    assert [found.state for found in health.findings if "slipped" in found.message] == expected


def test_among_neighbours_that_look_alike_one_rare_landmark_is_a_doubt():
    facts = feed(Engine(), Scene(ids=False).drive(30, 0.1))._watch.facts({})
    audit, rare = facts.audit, min(facts.condition.names)
    audit.totals["ambiguous"] = audit.recent["ambiguous"] = 0.4 * audit.recent["detections"]
    assert (diagnose(facts).state, names(diagnose(facts))) == ("good", ["crowded"])
    audit.attendance[rare] = audit.attendance[rare]._replace(sightings=5)
    assert (diagnose(facts).state, diagnose(facts).doubted()) == ("doubtful", {rare})


def test_localization_is_doubted_soon_after_nothing_fits_any_more():
    scene = Scene(ids=False)
    estimator = feed(Engine({"mode": "localization"}, SURVEY), scene.drive(30, 0.05))
    assert estimator.health().state == "good"
    scene.points = {0: 30 + 30j}
    health = feed(estimator, scene.drive(8)).health()
    assert (health.state, names(health)) == ("doubtful", ["lost"])


@pytest.mark.parametrize("resumed", [False, True])
def test_a_given_map_is_not_good_while_the_detections_are_dropped(resumed):
    scene = Scene()
    first = feed(Engine(), scene.drive(5, 0.5, 0.2))
    estimator = Engine(None, first.snapshot() if resumed else first.landmarks())
    events = scene.drive(3, 0.5, 0.2)
    feed(estimator, [e._replace(t=e.t + 3600) if type(e) is Scan else e for e in events])
    health = estimator.health()
    assert (health.state, names(health)) == ("doubtful", ["unused_input"])
    assert "use_sim_time" in health.findings[0].message
    assert feed(estimator, scene.drive(8, 0.5, 0.2)).health().state == "good"


def test_one_of_two_sensors_that_cannot_be_used_is_named():
    events = Scene().drive(3, 0.5, 0.2)
    events = [one for e in events for one in [e, *[Scan(e.t, [2.0], None)] * (type(e) is Scan)]]
    assert names(feed(Engine(), events).health()) == ["needs_id"]


def test_mapping_on_odometry_that_drifts_names_the_mode():
    estimator = feed(Engine({"mode": "mapping"}), Scene().drive(40, 0.5, 0.2, drift=0.02))
    assert names(estimator.health())[0] == "given_poses"
    symptoms = estimator.health().findings[1:]
    assert symptoms and all(found.message == found.matter for found in symptoms)


def test_a_long_fault_is_over_soon_after_it_is_mended():
    scene, estimator = Scene(), Engine()
    estimator.tally.drop("missing_frame", "No TF.", 1000)
    assert names(feed(estimator, scene.drive(2, 0.5, 0.2)).health()) == ["unused_input"]
    assert feed(estimator, scene.drive(2, 0.5, 0.2)).health().state == "good"


@pytest.mark.parametrize("values", [{}, {"mode": "localization", "initial_pose.yaw_std": 0.01}])
def test_a_drive_in_a_given_map_with_nothing_detected_is_not_good(values):
    scene, estimator = Scene(reach=0), Engine(values, SURVEY)
    assert feed(estimator, scene.drive(1, 0.5, 0.2)).health().state == "good"
    assert names(feed(estimator, scene.drive(10, 0.5, 0.2)).health()) == ["untested"]
    scene.reach = 100
    assert feed(estimator, scene.drive(2, 0.5, 0.2)).health().state == "good"
