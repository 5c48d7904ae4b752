"""ROS messages to events. Attribute access only, so rclpy's and rosbags' messages share it."""
