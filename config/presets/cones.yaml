# Traffic cones from a lidar or a stereo camera on a small racing car.
/**:
  ros__parameters:
    use_ids: false
    sensor:
      range_std: 0.1
      range_std_per_metre: 0.01
      bearing_std: 0.015
      max_range: 20.0
    motion:
      lateral_std: 0.04
      drift_std: 0.015
