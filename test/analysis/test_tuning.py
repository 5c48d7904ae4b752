import numpy as np
import pytest
from worlds import events_of, shipped_world

from ekf_slam_ros.analysis.scoring.montecarlo import Case, compare
from ekf_slam_ros.analysis.tuning import excerpt, soundness
from ekf_slam_ros.analysis.tuning.fit import tune
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Odometry, Scan, Velocity
from ekf_slam_ros.core.geometry import Pose, arc, compose, inverse, transform
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.sim.simulation import simulate

TRUE = {
    "sensor.range_std": 0.04,
    "sensor.bearing_std": 0.01,
    "motion.distance_std": 0.06,
    "motion.lateral_std": 0.04,
    "motion.drift_std": 0.05,
}


def slalom(seconds=60, late=0.0, outliers=0.0):
    """Return a log made without the simulator: noisy velocities, and detections with ids."""
    random, pose, events = np.random.default_rng(0), Pose(), []
    marks = np.linspace(-3, 60, 32) + 1j * random.uniform(3, 5, 32) * random.choice((1, -1), 32)
    for t in np.arange(0, seconds, 0.1).tolist():
        twist = np.array([0.8 + 0.4 * np.sin(t), 0, 0.8 * np.cos(1.5 * t)]) * 0.1
        pose = compose(pose, arc(*twist))
        stds = [TRUE[f"motion.{name}_std"] for name in ("distance", "lateral", "drift")]
        forward, left, turn = random.normal(twist, np.multiply(stds, twist[0] ** 0.5)) / 0.1
        events.append(Velocity(t, forward, turn, left))
        seen = transform(inverse(pose), marks)
        ids = np.flatnonzero(abs(seen) < 7)
        ranges = random.normal(abs(seen[ids]), TRUE["sensor.range_std"])
        ranges += random.uniform(1, 3, len(ids)) * (random.random(len(ids)) < outliers)
        bearings = random.normal(np.angle(seen[ids]), TRUE["sensor.bearing_std"])
        events += [Scan(t + late, ranges, bearings, ids.tolist())] * (round(10 * t) % 2)
    return events


def test_noise_and_offset_are_found_from_five_times_off_despite_outliers():
    events = slalom(late=0.15, outliers=0.05)
    wrong = {name: value * (5, 0.2)[k % 2] for k, (name, value) in enumerate(TRUE.items())}
    tuning = tune(lambda *_: events, Parameters.of(wrong, {"motion.turn_std": 0.005}))
    found, values = tuning.measured, tuning.values
    for name, value in TRUE.items():
        assert found[name].determined
        assert values[name] == pytest.approx(value, rel=0.2 if "sensor" in name else 0.4)
    assert values["sensor.time_offset"] == pytest.approx(-0.15, abs=0.05)  # Half a step.
    assert values["sensor.range_std_per_metre"] == 0
    assert not found["motion.turn_std"].determined
    assert tuning.health.state == "good"
    assert tuning.after.nis == pytest.approx(1, abs=0.15)


def test_without_ids_the_fit_recovers_from_noise_too_low_to_match():
    recording = simulate(shipped_world("loop", {"route.laps": 0.25}))
    true = {name: v for name, v in recording.settings.items() if name.endswith("_std")}
    low = Parameters.of(recording.settings, {name: v / 5 for name, v in true.items()})
    tuning = tune(recording.events, low)
    assert tuning.before.matched < 0.4 * tuning.detections < 2 / 3 * tuning.after.matched
    for name in ("sensor.range_std", "sensor.bearing_std"):
        assert tuning.values[name] == pytest.approx(true[name], rel=0.2)


def test_errors_that_persist_do_not_leave_the_filter_overconfident():
    changes = {"route.laps": 1, "sensor.rate": 5, "motion.rate": 5, "sensor.correlation_time": 3}
    world = shipped_world("room", changes)
    tuning = tune(simulate(world).events, Parameters.of(world.settings()))
    cases = {"as if white": Case.of(world), "tuned": Case.of(world, tuning.values)}
    white, honest = compare(cases, range(1, 5)).values()
    assert tuning.values["sensor.range_std"] > 1.5 * tuning.measured["sensor.range_std"].value
    assert white.nees.value > 1.8
    assert 0.2 < honest.nees.value < 1.2


def surprises(errors):
    t, ones = np.arange(len(errors)) // 4 * 0.1, np.ones(len(errors))
    return soundness.Surprises(errors, t, ones > 0, np.arange(len(errors)) % 4)


def test_only_errors_that_add_up_count_as_persistent():
    errors = np.random.default_rng(0).standard_normal((8000, 2))
    errors[:, 1] = np.repeat(errors[:800, 1].reshape(-1, 4), 10, axis=0).ravel()
    ratios, certain = soundness.persistence(surprises(errors))
    assert certain.tolist() == [False, True]
    assert ratios[1] == pytest.approx(10, rel=0.5)


def test_a_standing_robots_scans_are_left_out():
    driving = events_of(simulate(shipped_world("room", {"route.laps": 0.1})))
    standing = [
        event
        for t in np.arange(-100, 0.9, 0.1).tolist()
        for event in (Odometry(t, *driving[0][1:]), Scan(t, [2.0], [0.1], [3]))
    ]
    taken = excerpt.take_excerpt(standing + driving, Parameters(), Tally())
    assert taken.events[0].t > 1
    assert taken.detections > 0.9 * sum(e.size for e in driving if isinstance(e, Scan))
    with pytest.raises(SlamError, match="too few detections from a moving robot"):
        tune(lambda *_: standing, Parameters())


def test_an_endless_recording_is_read_only_so_far():
    def endless(size):
        for step in range(10**9):
            yield from (Velocity(step / 2, 1, 0), Scan(step / 2, np.ones(size), np.zeros(size)))

    taken = excerpt.take_excerpt(endless(5), Parameters(), Tally())
    assert taken.events[-1].t == pytest.approx(excerpt.LONGEST, abs=2)
    taken = excerpt.take_excerpt(endless(200), Parameters(), Tally())
    assert taken.detections == excerpt.MOST_DETECTIONS


def test_noise_so_wrong_that_it_spoils_the_first_map_is_still_found():
    world = shipped_world("cones", {"sensor.outliers": 0.02, "sensor.time_offset": -0.1})
    recording = simulate(world, 1)
    right = Parameters.of(recording.settings)
    true = {name: right.values()[name] for name in (*TRUE, "motion.turn_std")}
    true["sensor.range_std_per_metre"] = right.sensor.range_std_per_metre
    wrong = {name: value * (5 if "sensor" in name else 0.2) for name, value in true.items()}
    tuning = tune(recording.events, right.changed(wrong, {"sensor.time_offset": 0}))
    assert tuning.health.state == "good"
    assert {name: tuning.values[name] for name in true} == pytest.approx(true, rel=0.25)
