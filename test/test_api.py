import re
from collections.abc import Sized
from pathlib import Path

import numpy as np
import pytest
from scenes import ROOM, Scene, feed, positions

import ekf_slam_ros
from ekf_slam_ros import Estimator, Fix, Odometry, Scan, SlamError, Steering, Velocity

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


def test_the_example_in_the_docs_prints_what_they_show(capsys):
    code, output = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out == output


def test_the_docs_name_everything_that_is_public():
    names = [*ekf_slam_ros.__all__, *(name for name in vars(Estimator) if name[0] != "_")]
    assert [name for name in names if f"`{name}" not in PAGE] == []
    assert all(getattr(ekf_slam_ros, name).__name__ == name for name in ekf_slam_ros.__all__)


@pytest.mark.parametrize("name", ["map.yaml", "state.npz"])
def test_a_saved_map_localises_a_later_run(name, tmp_path):
    feed(Estimator(preset="tags"), Scene().drive(2, 0.5)).save(tmp_path / "new")
    later = Estimator({"mode": "localization", "map_file": tmp_path / "new" / name})
    assert positions(later) == pytest.approx(dict(enumerate(ROOM)), abs=1e-6)
    later.set_pose((0, 0, 0))
    assert feed(later, Scene().drive(1.1, 0.5)).pose().x == pytest.approx(0.5, abs=1e-6)


def test_a_number_given_as_text_is_recognised_in_the_saved_map(tmp_path):
    def watch_one_tag(estimator):
        for t in range(5):
            estimator.add(Odometry(t / 10, 0, 0, 0))
            estimator.add(Scan(t / 10, [2], [0], ids=["7"]))
        return estimator

    watch_one_tag(Estimator()).save(tmp_path)
    later = watch_one_tag(Estimator({"map_file": tmp_path / "map.yaml"}))
    assert [(tag.id, tag.sightings) for tag in later.landmarks()] == [(7, 10)]


def test_mistakes_are_refused_and_bad_measurements_counted():
    for preset in ("tag", "~no_such_user/tags.yaml"):
        with pytest.raises(SlamError, match="one of bearings, car"):
            Estimator(preset=preset)
    estimator = Estimator()
    with pytest.raises(SlamError, match="give an Odometry"):
        estimator.add((0, 0, 0, 0))
    with pytest.raises(SlamError, match="3x3"):
        estimator.set_pose((1, 2, 0), [0.1, 0.1, 0.1])
    estimator.add(Scan(0, [-1], [0]))
    assert estimator.dropped() == {"bad_detection": 1}


def watch(ids):
    estimator = Estimator()
    for t in range(5):
        estimator.add(Odometry(t / 10, 0, 0, 0))
        estimator.add(Scan(t / 10, [2, 3], [0, 1], ids))
    return [(mark.id, mark.identified) for mark in estimator.landmarks()]


@pytest.mark.parametrize(
    "ids",
    [np.array([[7], [8]], np.int32), [[7], [8]], ("007", 8.0), [b"7", np.str_("8")]],
    ids=repr,
)
def test_ids_as_libraries_give_them(ids):
    assert repr(watch(ids)) == repr([(7, True), (8, True)])


@pytest.mark.parametrize("ids", [{7: 0, 8: 0}.keys(), {7: 0, 8: 0}, "78", range(7, 9)], ids=repr)
def test_ids_may_be_any_iterable(ids):
    assert watch(ids) == [(7, True), (8, True)]


@pytest.mark.parametrize(
    ("colour", "saved"), [([255, 0, 0], "[255, 0, 0]"), (np.array([255, 0, 0]), "[255   0   0]")]
)
def test_a_signature_of_several_values_is_spelt_as_in_the_first_releases_maps(colour, saved):
    estimator = Estimator()
    for t in range(9):
        feed(estimator, [Odometry(t / 10, 0, 0, 0), Scan(t / 10, [2], [0], None, [colour])])
    assert [mark.signature for mark in estimator.landmarks()] == [saved]


def test_what_is_no_recording_is_refused():
    for value in (None, 7, np.array(1.0)):
        with pytest.raises(SlamError, match="give a path, or a list of events"):
            ekf_slam_ros.refine(value)


def test_fractions_stay_apart_and_missing_ids_are_unknown():
    assert watch([1.2, 1.7]) == [("1.2", True), ("1.7", True)]
    assert watch(["nan", "None"]) == [(0, False), (1, False)]


WRONG = [
    None,
    "abc",
    b"\xff",
    1j,
    10**400,
    [[1, 2]],
    [1, [2]],
    {1: 2},
    {3},
    object(),
    np.eye(2),
    "\0",
]


@pytest.mark.parametrize(
    "event",
    [
        *(Odometry(1, 0, 0, 0), Velocity(1, 0, 0), Steering(1, 0, 0)),
        Scan(0, [2], [0], [7], [1], (0, 0, 0), "front", [0]),
        Fix(0, 48, 11, 1, (0, 0)),
    ],
    ids=lambda event: type(event).__name__,
)
def test_a_value_of_the_wrong_type_is_dropped_and_counted(event):
    for field in event._fields:
        for value in WRONG:
            estimator = Estimator({"motion.model": "car"})
            estimator.add(Odometry(0, 0, 0, 0))
            estimator.add(event._replace(**{field: value}))
            may_be_none = field != "t" if isinstance(event, Scan) else field in ("std", "mount")
            fits = field == "sensor" or (value is None and may_be_none)
            fits |= field in ("ids", "signatures") and isinstance(value, Sized) and len(value) == 1
            assert sum(estimator.dropped().values()) == (not fits), (field, value)


def test_numpys_numbers_are_taken_and_can_be_saved(tmp_path):
    estimator = Estimator(
        {"use_ids": np.True_, "sensor.mount": np.zeros(3), "history": np.array(3)}
    )
    estimator.add(Odometry(np.int64(0), np.float32(0), np.zeros(1), 0))
    estimator.add(Scan(np.float32(1), [2], [0], mount=np.zeros(3, np.float32), sensor=np.int8(1)))
    estimator.save(tmp_path)
    assert not estimator.dropped()
    assert estimator.pose().t == 0


def test_an_argument_of_the_wrong_type_is_refused():
    with pytest.raises(SlamError, match=r"Estimator\(preset='tags'\)"):
        Estimator("tags")
    calls = [
        Estimator,
        lambda value: Estimator(preset=value),
        lambda value: Estimator({7: value}),
        lambda value: Estimator({"map_file": value}),
        lambda value: Estimator({"sensor.mount": value}),
        lambda value: Estimator({"history": value}),
        Estimator().add,
        Estimator().set_pose,
        lambda value: Estimator().set_pose((0, 0, value)),
        lambda value: Estimator().set_pose((0, 0, 0), value),
    ]
    for value in WRONG[1:]:
        for call in calls:
            with pytest.raises(SlamError):
                call(value)
    for folder in (None, 7, "\0"):
        with pytest.raises(SlamError, match="not a path"):
            Estimator().save(folder)
