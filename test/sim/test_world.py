from pathlib import Path

import pytest
from worlds import shipped_world

from ekf_slam_ros.core import settings
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.files.shipped import shipped
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.sim.simulation import Simulation, simulate
from ekf_slam_ros.sim.world import World

TRIANGLE = {"waypoints": [[0, 0], [9, 0], [4, 8]]}


@pytest.mark.parametrize("name", shipped("world"))
def test_a_world_is_rebuilt_from_its_values(name):
    world = shipped_world(name)
    assert World.of(world.values()) == world


def test_the_settings_are_the_true_noise_unless_the_world_states_others():
    noise = {"sensor": {"range_std": 0.7, "bearing_std": 0.2}, "motion": {"drift_std": 0.4}}
    world = World.of({**TRIANGLE, **noise, "parameters": {"sensor": {"bearing_std": 0.3}}})
    parameters = Parameters.of(world.settings())
    assert (parameters.sensor.range_std, parameters.motion.drift_std) == (0.7, 0.4)
    assert parameters.sensor.bearing_std == 0.3


def test_the_loop_is_the_one_that_the_docs_describe():
    world = shipped_world("loop")
    assert world.spline().length == pytest.approx(200, abs=0.5)
    assert len(Simulation(world).landmarks) == 60
    assert (world.sensor.ids, world.sensor.misses, world.sensor.clutter) == (False, 0.2, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sensor": {"range_sdt": 1}}, "Did you mean 'sensor.range_std'"),
        ({"sensor.ids": None}, "give true or false"),
        ({"sensor.misses": 2}, "sensor.misses is 2"),
        ({"sensor.mount": [1, 2]}, r"give \[x, y, yaw\]"),
        ({"waypoints": [[0, 0], [1, 1]]}, "too few waypoints"),
        ({"waypoints": [[0, 0], [0, 0], [1, 1], [2, 0]]}, "Waypoint 1 is in the same place"),
        ({"waypoints": [[0, 0, 0], [1, 1], [2, 0]]}, "Waypoint 1 has the speed 0"),
        ({"points": [[1, 2], [3]]}, "Row 2 of points"),
        ({"points": [[1, "far"]]}, "Row 1 of points"),
        ({"points": [[1, 2, 0.5]]}, "signature"),
        ({"walls": 3}, "walls is not a list"),
        ({"points": [[0, 0]] * 20_001}, "at most 20000"),
        ({"parameters": {"filtre": "ekf"}}, "Did you mean 'filter'"),
        ({"sensor": {"model": "radar", "rate": 50}}, "raise motion.rate"),
    ],
)
def test_a_bad_world_is_refused_with_its_cause(change, message):
    with pytest.raises(SlamError, match=message):
        World.of({**TRIANGLE, **change})


def test_a_refusal_names_the_file_and_line(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("waypoints: [[0, 0], [9, 0], [4, 8]]\nsensor:\n  rate: 5\n  misses: -1\n")
    with pytest.raises(SlamError, match=r"mine\.yaml, line 4: sensor\.misses"):
        World.of(read_yaml(path), path)


def test_a_world_reads_the_same_however_it_was_saved(tmp_path):
    path = tmp_path / "mine.yaml"
    text = "WayPoints: [[0, 0], [9, 0], [4, 8]]\r\n\r\nRoute:\r\nSensor:\r\n\tRange_Std: 0,25\r\n"
    path.write_bytes(text.encode("utf-16"))
    assert World.of(read_yaml(path)) == World.of({**TRIANGLE, "sensor.range_std": 0.25})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"landmarks": {"count": 500, "separation": 3}}, "landmarks fit beside the route"),
        ({"route": {"laps": 10_000}}, "the limit is 1,000,000"),
    ],
)
def test_a_run_that_cannot_be_made_is_refused(change, message):
    with pytest.raises(SlamError, match=message):
        simulate(World.of({**TRIANGLE, **change}))


def test_the_docs_describe_every_key_and_world():
    page = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")
    for name, row in settings.table(World).items():
        assert name.startswith("guided.") or (f"| `{name}` |" in page and row.description in page)
    assert all(f"| `{name}` |" in page for name in shipped("world"))
