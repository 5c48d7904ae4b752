import pytest

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import TABLE, Parameters


def test_the_defaults_pass_their_own_checks():
    assert Parameters.of({name: row.default for name, row in TABLE.items()}) == Parameters()


def test_field_case_20_whole_numbers_and_text_become_floats():
    sensor = Parameters.of({"sensor": {"max_range": 10}}, {"Sensor.Range_Std": "1e-3"}).sensor
    assert (sensor.max_range, type(sensor.max_range), sensor.range_std) == (10, float, 0.001)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"sensor.range_std": -1}, "sensor.range_std is -1"),
        ({"sensor.rang_std": 1}, "Did you mean 'sensor.range_std'"),
        ({"predict_rate": float("nan")}, "predict_rate"),
        ({"sensor.mount": [1, 2]}, r"give \[x, y, yaw\]"),
        ({"mode": "slom"}, "one of slam, localization, mapping"),
        ({"filter": "fastslam", "mode": "mapping"}, "use filter: ekf"),
        ({"association.new_gate": 5}, "raise association.new_gate"),
    ],
)
def test_nonsense_is_refused_by_name(values, words):
    with pytest.raises(SlamError, match=words):
        Parameters.of(values)
