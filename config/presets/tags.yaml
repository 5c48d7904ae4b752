# Printed tags seen by a camera, whose range gets worse with distance.
/**:
  ros__parameters:
    sensor:
      range_std: 0.03
      range_std_per_metre: 0.04
      bearing_std: 0.025
      max_range: 8.0
      self_calibrate: true
