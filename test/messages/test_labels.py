"""One spelling for ids."""

import numpy as np
import pytest

from ekf_slam_ros.messages.labels import label


@pytest.mark.parametrize(
    "seven", [7, 7.0, "007", " +7 ", "7,0", "7.000000e+00", np.uint8(7), np.float32(7)], ids=repr
)
def test_a_whole_number_has_one_spelling(seven):
    assert repr(label(seven)) == "7"


@pytest.mark.parametrize(
    "blank", [None, "", "nan", "NaN", "None", "NULL", "#N/A", "inf", np.nan, -1, "-01"], ids=repr
)
def test_a_missing_value_is_no_id(blank):
    assert label(blank) is None


def test_other_ids_stay_apart():
    given = [1.2, np.float32(1.7), "1e3", "tag36h11:07", "Nancy", np.uint64(2**64 - 1)]
    assert list(map(label, given)) == ["1.2", "1.7", "1e3", "tag36h11:07", "Nancy", 2**64 - 1]
