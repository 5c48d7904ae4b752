# Plaza: a lawn mower with a gyro, and ranges alone to four radio beacons.
/**:
  ros__parameters:
    sensor:
      range_scale: 1.07
      range_std: 0.55
    motion:
      # A gyro has none of the steady errors of a heading that comes from the wheels.
      self_calibrate: false
      distance_std: 0.02
      lateral_std: 0.02
      turn_std: 0.01
      drift_std: 0.005
