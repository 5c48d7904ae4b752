# A starting point for your robot. Copy it, edit it, and give it to the node or the command:
#   ros2 launch ekf_slam_ros robot.launch.py slam_params_file:=my_robot.yaml
#   ekf-slam replay BAG --params my_robot.yaml --out result
# These are the defaults, which suit a small indoor robot. docs/reference.md lists every parameter.
/**:
  ros__parameters:
    odom_topic: odom
    detection_topics: [detections]
    use_ids: true
    sensor:
      range_std: 0.1       # m
      bearing_std: 0.03    # rad
      # mount: [0.1, 0.0, 0.0]   # x, y, yaw on the base, if no TF gives it
    motion:
      distance_std: 0.05   # m after one metre, along the track
      lateral_std: 0.02    # m after one metre, across it
      turn_std: 0.05       # rad after turning one radian
      drift_std: 0.03      # rad after one metre
    save:
      directory: ~/.ros/ekf_slam
