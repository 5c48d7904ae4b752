import subprocess
import sys

SCRIPT = """
import sys
from ekf_slam_ros.core.ekf.routines import blas, lapack
assert "scipy.linalg" not in sys.modules
import scipy.linalg
assert blas.ddot([1, 2], [3, 4]) == scipy.linalg.blas.ddot([1, 2], [3, 4]) == 11
assert lapack.dpotrf([[4.0]])[0] == scipy.linalg.cholesky([[4.0]]) == 2
"""


def test_the_routines_load_without_their_package_which_still_works_afterwards():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
