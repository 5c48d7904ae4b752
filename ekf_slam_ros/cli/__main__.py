"""Lets ``python -m ekf_slam_ros.cli`` stand for ``ekf-slam``."""

import sys

from ekf_slam_ros.cli.main import main

sys.exit(main())
