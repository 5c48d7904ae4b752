"""The odometry as one path, and which stamps and steps to believe. It knows no landmark."""
