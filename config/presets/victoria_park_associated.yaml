# Victoria Park with ids: poses as odometry, and few sightings of each tree.
/**:
  ros__parameters:
    sensor:
      range_std: 0.5
      bearing_std: 0.03
    landmarks:
      confirm_after: 1
    motion:
      drift_std: 0.01
