"""The ROS 2 nodes, and the only place with rclpy. They convert, call and publish."""

from ekf_slam_ros import _hold_blas_threads

_hold_blas_threads()
