"""2D landmark SLAM for ROS 2."""
