"""The estimator: geometry, models, filters and time ordering. No ROS, files or clock."""
