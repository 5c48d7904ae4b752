import pytest
from health import report
from health_runs import SOUND, SPARED, WRONG, Judged, simulate

from ekf_slam_ros.core.health.findings import Health


def runs(truth, state, count):
    return [Judged("run", "group", truth, "", Health(state, []))] * count


@pytest.mark.parametrize(("silent", "alarms", "met"), [(2, 5, True), (3, 0, False), (0, 6, False)])
def test_both_kinds_of_misjudgement_are_counted(silent, alarms, met, capsys):
    wrong = runs(WRONG, "good", silent) + runs(WRONG, "failed", 100 - silent)
    sound = runs(SOUND, "doubtful", alarms) + runs(SOUND, "good", 100 - alarms)
    assert report(wrong + sound + runs(SPARED, "doubtful", 50)) == met
    assert f"Wrong maps called good: {silent} of 100" in capsys.readouterr().out


@pytest.mark.parametrize(("condition", "truth"), [("control", SOUND), ("wrong_tag_size", WRONG)])
def test_the_truth_sorts_a_run(condition, truth):
    assert simulate("circle", condition, True, 0).truth == truth
