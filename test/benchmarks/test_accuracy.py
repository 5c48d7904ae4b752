"""The accuracy targets on real recordings. Their times are left to the benchmark."""

import math
import subprocess
import sys

import accuracy_rows
import pytest
from accuracy import TABLES
from accuracy_rows import WOODS, Bench, at_most
from shared_data import ROOT, shared

ROWS = {name: measure for rows in TABLES.values() for name, (_, measure) in rows.items()}


@pytest.mark.parametrize(
    ("row", "data"),
    [
        ("woods", WOODS),
        ("woods-no-ids", WOODS),
        ("lock-on", WOODS),
        ("fast-car-park", "sydney_car_park"),
        ("car-park", "sydney_car_park"),
        ("mrclam", "mrclam"),
        ("victoria-park", "victoria_park"),
    ],
)
def test_the_targets_hold(row, data):
    shared(data)
    figures = ROWS[row](Bench(ROOT, seeds=1))
    timed = [figure for figure in figures if "CPU" in figure.text or "real time" in figure.text]
    judged = [figure for figure in figures if figure.target and figure not in timed]
    assert len(judged) >= (1 if row == "victoria-park" else 2)  # The park has no survey.
    assert [figure for figure in judged if not figure.met] == []


def test_a_figure_above_its_limit_or_unknown_is_a_miss():
    assert [at_most("map", error, 0.02).met for error in (0.02, 0.0201, math.nan)] == [1, 0, 0]


def test_an_absent_recording_is_reported(tmp_path):
    script = accuracy_rows.__file__.replace("_rows", "")
    command = [sys.executable, script, "tags", "--data", tmp_path]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "not run: turtlebot_tags" in output
    assert "woods" not in output
