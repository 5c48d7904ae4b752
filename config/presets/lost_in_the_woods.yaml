# Lost in the Woods: a laser on a small robot, among plastic tubes.
/**:
  ros__parameters:
    sensor:
      range_scale: 1.012
      range_offset: -0.038
      # About three times the scatter, since the errors persist from scan to scan.
      range_std: 0.07
      bearing_std: 0.05
      time_offset: -0.07
    motion:
      distance_std: 0.04
      lateral_std: 0.04
      turn_std: 0.04
      drift_std: 0.04
