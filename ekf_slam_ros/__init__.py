"""2D landmark SLAM for ROS 2. The names in ``__all__`` are public, and all else is private."""

import importlib
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ekf_slam_ros._api import (
        Estimator,
        Fix,
        Landmark,
        Odometry,
        PoseEstimate,
        Scan,
        SlamError,
        Steering,
        Velocity,
        refine,
    )

__all__ = [
    "Estimator",
    "Fix",
    "Landmark",
    "Odometry",
    "PoseEstimate",
    "Scan",
    "SlamError",
    "Steering",
    "Velocity",
    "refine",
]


def __getattr__(name: str) -> object:
    """Load the API on first use, so that the entry points can set BLAS up before NumPy loads."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("ekf_slam_ros._api"), name)


def _hold_blas_threads() -> None:
    """Keep BLAS on one core unless the user says otherwise. Call it before NumPy loads.

    The filter's matrices are local and small, so more threads only spin and starve the robot.
    """
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
