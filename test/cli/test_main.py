import pytest

from ekf_slam_ros.cli.common import parse_assignments
from ekf_slam_ros.cli.main import COMMANDS, main
from ekf_slam_ros.core.parameters import Parameters


def test_no_words_list_the_commands(capsys):
    assert main([]) == 0
    printed = capsys.readouterr().out
    assert all(name in printed for name in COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_describes_itself(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert capsys.readouterr().out.startswith(f"usage: ekf-slam {command}")


def test_a_misspelt_command_lists_the_real_ones(capsys):
    assert main(["replya"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "replya" in line
    assert "replay" in line


def test_assignments_are_spelt_as_for_ros():
    words = ["sensor.mount:=[1, 0, 1e-1]", "use_ids=False", "map_frame:='1=2'", "history := 3"]
    parameters = Parameters.of(parse_assignments([*words, "detection_topics:=['/a', \"b\"]"]))
    assert parameters.sensor.mount == (1, 0, 0.1)
    assert (parameters.use_ids, parameters.map_frame, parameters.history) == (False, "1=2", 3)
    assert parameters.detection_topics == ("/a", "b")
