"""2D landmark SLAM for ROS 2."""

import os


def _hold_blas_threads() -> None:
    """Keep BLAS on one core unless the user says otherwise. Call it before NumPy loads.

    The filter's matrices are local and small, so more threads only spin and starve the robot.
    """
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
