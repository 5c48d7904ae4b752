# A road car among trees or posts. For speed and steering as input, set the wheelbase.
/**:
  ros__parameters:
    sensor:
      range_std: 0.2
      range_std_per_metre: 0.01
      bearing_std: 0.015
      max_range: 40.0
    motion:
      model: car
      wheelbase: 2.7
      turn_std: 0.03
      drift_std: 0.007
