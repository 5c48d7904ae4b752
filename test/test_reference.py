"""The reference page and the example parameter file agree with the code."""

import runpy
from pathlib import Path

from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.parameter_files import read_parameters

CHECKOUT = Path(__file__).resolve().parents[1]


def test_the_parameter_tables_are_current():
    tool = runpy.run_path(str(CHECKOUT / "tools" / "reference.py"))
    page = tool["PAGE"].read_text(encoding="utf-8")
    assert tool["current"](page) == page, "run: make reference"


def test_the_example_file_holds_the_defaults():
    values = read_parameters(CHECKOUT / "config" / "robot.yaml")
    assert len(values) > 5
    assert Parameters.of(values) == Parameters()
