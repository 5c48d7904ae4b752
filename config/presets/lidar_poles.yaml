# Round poles in a 2D lidar's scans. Set scan.pole_radius to your poles'.
/**:
  ros__parameters:
    sensor:
      range_std: 0.03
      bearing_std: 0.015
    scan:
      pole_radius: 0.05
