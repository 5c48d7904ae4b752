# Lost in the Woods: a laser on a small robot, among plastic tubes.
/**:
  ros__parameters:
    sensor:
      range_std: 0.04
      bearing_std: 0.025
      time_offset: -0.07
    motion:
      distance_std: 0.03
      lateral_std: 0.03
      turn_std: 0.03
      drift_std: 0.03
