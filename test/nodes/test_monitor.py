"""The level at which health is published and logged."""

import pytest

from ekf_slam_ros.core.health.findings import DOUBTFUL, FAILED, Finding, Health
from ekf_slam_ros.nodes.monitor import ERROR, WARN, _health


@pytest.mark.parametrize(("second", "level"), [("mirrored", ERROR), ("no_landmarks", WARN)])
@pytest.mark.parametrize("starting", [False, True])
def test_a_failure_is_an_error_even_behind_a_finding_that_may_mend(second, level, starting):
    findings = [Finding("unused_input", DOUBTFUL, "Dropped."), Finding(second, FAILED, "Failed.")]
    assert _health(Health(FAILED, findings), starting, 0.0).level == level


def test_a_short_drive_excuses_no_other_doubt():
    findings = [Finding(name, DOUBTFUL, "Doubted.") for name in ("no_heading", "doubling")]
    assert _health(Health(DOUBTFUL, findings[:1]), False, 0.0).remark
    assert not _health(Health(DOUBTFUL, findings), False, 0.0).remark
