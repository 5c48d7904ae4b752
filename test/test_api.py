import re
from pathlib import Path

import pytest
from scenes import ROOM, Scene, feed, positions

import ekf_slam_ros
from ekf_slam_ros import Estimator, Odometry, Scan, SlamError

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
        with pytest.raises(SlamError, match="one of car"):
            Estimator(preset=preset)
    estimator = Estimator()
    with pytest.raises(SlamError, match="give an Odometry"):
        estimator.add((0, 0, 0, 0))
    with pytest.raises(SlamError, match="3x3"):
        estimator.set_pose((1, 2, 0), [0.1, 0.1, 0.1])
    estimator.add(Scan(0, [-1], [0]))
    assert estimator.dropped() == {"bad_detection": 1}
