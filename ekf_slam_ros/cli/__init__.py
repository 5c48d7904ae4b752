"""The ``ekf-slam`` command."""
