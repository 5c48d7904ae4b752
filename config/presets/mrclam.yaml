# MRCLAM: a camera that reports depth, and commanded velocities as odometry.
/**:
  ros__parameters:
    sensor:
      range_model: depth
      range_scale: 1.025
      range_offset: 0.035
      range_std: 0.02
      range_std_per_metre: 0.02
      bearing_std: 0.025
      self_calibrate: true
      time_offset: -0.035
    motion:
      delay: 0.22
      distance_std: 0.04
      lateral_std: 0.02
      turn_std: 0.08
      drift_std: 0.06
