# Ranges alone to ultra-wideband beacons. Add sensor.beacon_height if they hang above the antenna.
/**:
  ros__parameters:
    sensor:
      range_std: 0.12
      max_range: 100.0
