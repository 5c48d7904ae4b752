"""``ekf-slam convert``: a converted recording replays to the same result."""

import numpy as np
import pytest
import ros_messages as ros
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability

from ekf_slam_ros.cli.main import main
from ekf_slam_ros.core import replay
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.events import Scan, Steering, Velocity
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.csv_log import write_csv_log
from ekf_slam_ros.files.inputs import open_recording


def replayed(path):
    recording = open_recording(path)
    estimator = Engine(recording.settings)
    poses = replay.run(estimator, recording.events(estimator.parameters, estimator.tally))
    return np.array([pose[:4] for pose in poses]), estimator.landmarks(), recording.truth


def convert_and_compare(source, bag):
    assert main(["convert", str(source), "--out", str(bag)]) == 0
    (poses, landmarks, truth), (new_poses, new_landmarks, new_truth) = map(replayed, (source, bag))
    assert new_poses == pytest.approx(poses, abs=1e-6)
    assert landmarks
    for old, new in zip(landmarks, new_landmarks, strict=True):
        assert (new.id, new.signature) == (old.id, old.signature)
        assert (new.x, new.y) == pytest.approx((old.x, old.y), abs=1e-6)
    assert (new_truth.landmarks, new_truth.point_on_base) == (truth.landmarks, truth.point_on_base)
    assert np.array_equal(new_truth.poses, truth.poses)


@pytest.mark.parametrize("world", ["room", "beacons"])
def test_a_simulated_run(world, tmp_path):
    log = tmp_path / "log"
    assert main(["simulate", "--world", world, "-w", "route.laps:=1", "--out", str(log)]) == 0
    convert_and_compare(log, tmp_path / "bag")


def small_log(folder, kind, start=0.0):
    events = []
    for t in (start + np.arange(20) / 10).tolist():
        events += [kind(t, 0.1, 0.05), Scan(t, [5 - t / 10, 3], [0, 1], ["dör", 7], ["blue", None])]
    truth = Truth(np.array([[0.0, 1, 2, 3]]), {7: (1.0, 2.0)}, (3.0, 0.5))
    write_csv_log(folder, events, truth, {"motion.model": "car", "sensor.mount": [0.3, 0.1, 0.2]})
    return folder


@pytest.mark.parametrize("kind", [Velocity, Steering])
def test_velocities_and_steering_with_text_ids(kind, tmp_path):
    convert_and_compare(small_log(tmp_path / "log", kind), tmp_path / "bag")
    # With no parameters, the dead-reckoned /odom and TF still give a node all that it needs.
    events = open_recording(tmp_path / "bag").events(Parameters(), Tally())
    assert ros.mapped(events).keys() == {"dör", 7}


def test_a_bag_with_a_fixed_and_a_moving_sensor(tmp_path):
    def head(t):
        pan = ros.tf(t, "base_link", "head", (0.0, 0.0, 1.0), ros.yaw(t - 100))
        p = ros.seen_from(t, ros.Pose(yaw=t - 100))
        return [
            ros.odom(t, *ros.true_pose(t)),
            pan,
            ros.cloud(t, "head", x=p.real, y=p.imag, id=[0, 1, 2]),
        ]

    source = ros.write_bag(tmp_path / "source", ros.plain_drive(motion=head))
    convert_and_compare(source, bag := tmp_path / "new" / "bag")
    with AnyReader([bag]) as reader:
        topics = {connection.topic: connection for connection in reader.connections}
        assert sorted(topics) == ["/detections", "/odom", "/tf", "/tf_static"]
        (offered,) = topics["/tf_static"].ext.offered_qos_profiles
        assert offered.durability == QosDurability.TRANSIENT_LOCAL
        assert reader.duration == pytest.approx(2.9e9, abs=1e3)


def test_nothing_is_written_over_or_left_half_made(tmp_path, capsys):
    log = small_log(tmp_path / "log", Velocity, start=-1.0)
    assert main(["convert", str(log), "--out", str(log)]) == 2
    assert "not empty" in capsys.readouterr().err
    assert main(["convert", str(log), "--out", str(tmp_path / "bag")]) == 2
    assert "ROS stamps run from 0" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [log]
