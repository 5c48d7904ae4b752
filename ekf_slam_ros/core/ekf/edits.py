"""Changes to the belief that no motion and no measurement makes."""

from __future__ import annotations

import numpy as np

from ekf_slam_ros.core.ekf.belief import POSE_ROWS, Belief
from ekf_slam_ros.core.ekf.equations import move_robot
from ekf_slam_ros.core.geometry import Array, Pose, compose, rigid_motions, transform, wrap


def place(belief: Belief, pose: Pose, covariance: Array) -> None:
    """Replace the pose by one that is independent of everything else."""
    robot = belief.robot()
    G, R = np.eye(len(robot)), np.zeros((len(robot), len(robot)))
    G[:3, :3], R[:3, :3] = 0.0, covariance
    move_robot(belief, [pose.x, pose.y, wrap(pose.yaw), *robot[3:]], G, R)


def carry(belief: Belief, slots: Array, correction: Pose) -> None:
    """Move the robot and some landmarks as one body."""
    points, rows = belief.localise(slots)
    pose = compose(correction, Pose(*belief.robot()[:3]))
    belief.turn(rows, correction.yaw)
    means = np.concatenate([pose, transform(correction, points).view(float)])
    belief.set_means(np.concatenate([POSE_ROWS, rows]), means)


def loosen(belief: Belief, slots: Array, position_std: float, yaw_std: float) -> None:
    """Let the robot and some landmarks move as one body against the rest of the map."""
    points, rows = belief.localise(slots)
    motions = np.vstack([np.eye(3), rigid_motions(points - complex(*belief.robot()[:2]))])
    belief.widen(np.concatenate([POSE_ROWS, rows]), motions * stds(position_std, yaw_std))


def stds(position_std: float, yaw_std: float) -> Array:
    """Return the standard deviations of x, y and yaw."""
    return np.array([position_std, position_std, yaw_std])
