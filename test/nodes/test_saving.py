"""Saving from the live node, and starting from what it saved."""

import os
import signal
import time

import numpy as np
import pytest
from nodes.rig import LATCHED
from sensor_msgs.msg import PointCloud2

from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.core.geometry import Pose
from ekf_slam_ros.files.maps import read_map, read_start, write_map


def ids_in(path):
    return {landmark.id for landmark in read_map(path)}


def test_no_save_restart_or_reset_loses_an_earlier_map(rig, robot):
    first = robot.attach()
    assert not rig.call("ekf_slam/save_map").success  # An empty map is not worth a file.
    robot.drive()
    answer = rig.call("ekf_slam/save_map")
    assert answer.success
    assert str(rig.saves / "map.yaml") in answer.message
    asked_for = (rig.saves / "map.yaml").read_bytes()
    robot.landmarks[20] = 5j
    robot.drive()
    first.popen.send_signal(signal.SIGINT)
    assert first.stop() == 0  # Under launch, one Ctrl-C arrives twice.
    automatic = rig.saves / "autosave"
    assert ids_in(automatic / "map.yaml") == {0, 1, 7, 20}

    second = robot.attach({"save.period": 0.1})
    robot.landmarks = {30: 4j}
    robot.drive()
    rig.until(lambda: ids_in(automatic / "map.yaml") == {30})
    robot.drive()
    assert rig.call("ekf_slam/reset").success
    robot.landmarks = {40: 4j}
    robot.drive()
    assert second.stop(signal.SIGTERM) == 0

    assert (rig.saves / "map.yaml").read_bytes() == asked_for
    assert ids_in(automatic / "map.yaml") == {40}
    kept = sorted(sorted(ids_in(path)) for path in automatic.glob("earlier/*/map.yaml"))
    assert kept == [[0, 1, 7, 20], [30]]


def test_it_resumes_from_its_state_and_localises_in_its_map(rig, robot):
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
    first = robot.attach()
    signal.signal(signal.SIGHUP, before)
    robot.drive()
    assert first.stop(signal.SIGHUP) == 0
    automatic = rig.saves / "autosave"

    resumed = robot.attach({"map_file": str(automatic / "state.npz"), "save.on_exit": False})
    robot.landmarks[20] = 5j
    robot.drive()
    assert robot.maps_truly()
    assert resumed.stop() == 0
    assert ids_in(automatic / "map.yaml") == {0, 1, 7}

    robot.pose, robot.odom_from_world = Pose(1.0, 1.0, 2.0), Pose(7.0, 0.0, -1.0)
    robot.corrections.clear()
    lost = robot.attach({"map_file": str(automatic / "map.yaml"), "mode": "localization"})
    rig.diagnosed("filter", "has not found itself")
    assert not robot.corrections
    rig.until(lambda: robot.corrections, lambda: (robot.move(), robot.send_odometry(), robot.see()))
    robot.drive()
    assert robot.published_pose()[0] == pytest.approx(robot.pose, abs=0.01)
    assert lost.stop() == 0
    assert not (automatic / "earlier").exists()


def test_a_large_survey_costs_only_what_is_visited(rig, robot):
    """The covariance of all 10,000 would take 1,600 MB."""
    far = {100 + k: complex(50 + k % 100, k // 100) for k in range(10_000 - len(robot.landmarks))}
    surveyed = [
        Landmark(name, point.real, point.imag, 1e-4 * np.eye(2))
        for name, point in (robot.landmarks | far).items()
    ]
    write_map(rig.folder / "survey.yaml", surveyed, "map")
    for start in (rig.folder / "survey.yaml", rig.saves / "state.npz"):
        node = robot.attach({"map_file": str(start), "save.on_exit": False})
        robot.drive()
        assert robot.published_pose()[0] == pytest.approx(robot.pose, abs=0.01)
        assert rig.call("ekf_slam/save_map").success
        assert node.megabytes("VmHWM") < 400
        assert (rig.saves / "state.npz").stat().st_size < 4e6
        assert node.stop() == 0
    saved = Engine({}, read_start(rig.saves / "state.npz")).landmarks()
    assert len(saved) == len(surveyed)
    assert {mark.id for mark in saved if mark.covariance[0, 0] < 1e-4} == set(robot.landmarks)


def test_field_case_21_unwritable_folder_kill_and_cut_off_map(rig, robot):
    node = robot.attach({"save.period": 0})
    robot.landmarks |= {100 + k: complex(k % 15 - 7.5, k // 15 + 5) for k in range(150)}
    robot.drive(5)
    robot.published_map()

    rig.saves.parent.write_text("A file in the way stops root too.")
    refused = rig.call("ekf_slam/save_map")
    assert not refused.success
    assert "Cannot write" in refused.message
    rig.diagnosed("saving", "Cannot write", robot.step)

    rig.saves.parent.unlink()
    answers = [rig.request("ekf_slam/save_map") for _ in range(3)]
    rig.until(lambda: all(answer.done() for answer in answers))
    assert all(answer.result().success for answer in answers)

    def frozen_with_a_file_half_written():
        node.popen.send_signal(signal.SIGCONT)
        rig.request("ekf_slam/save_map")
        deadline = time.monotonic() + 0.5
        while not any(rig.saves.glob(".*.part")) and time.monotonic() < deadline:
            pass
        node.popen.send_signal(signal.SIGSTOP)
        os.waitpid(node.popen.pid, os.WUNTRACED)
        return any(rig.saves.glob(".*.part"))

    rig.until(frozen_with_a_file_half_written)
    node.stop(signal.SIGKILL)
    assert ids_in(rig.saves / "map.yaml") == robot.landmarks.keys()
    resumed = Engine(start=read_start(rig.saves / "state.npz"))
    assert resumed.landmark_count() == len(robot.landmarks)

    for name in ("map.yaml", "state.npz"):
        whole = (rig.saves / name).read_bytes()
        (rig.folder / name).write_bytes(whole[: len(whole) // 2])
        cut_off = rig.slam({"map_file": str(rig.folder / name)})
        assert cut_off.wait() == 2
        (line,) = cut_off.log.splitlines()
        assert name in line


def test_field_case_28_two_nodes_stopped_together_keep_both_maps(rig, robot):
    same_robot = {"odom_topic": "/odom", "detection_topics": ["/detections"], "publish_tf": False}
    first = robot.attach()
    second = rig.slam({**same_robot, "landmarks.limit": 2}, "-r", "__ns:=/second")
    maps = rig.listen("/second/landmark_map", PointCloud2, LATCHED)
    rig.until(lambda: maps and maps[-1].width == 2, lambda: robot.drive(1, 0, 0))
    robot.drive()
    for node in (first, second):
        node.popen.send_signal(signal.SIGINT)
    assert first.wait() == second.wait() == 0

    assert sorted(len(ids_in(path)) for path in rig.saves.rglob("map.yaml")) == [2, 3]
    assert (first.log + second.log).count("a save.directory of its own") == 1
