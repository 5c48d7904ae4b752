# Victoria Park: a car whose laser finds tree trunks.
/**:
  ros__parameters:
    sensor:
      mount: [3.78, 0.5, 0.0]
      range_std: 0.2
      range_std_per_metre: 0.01
      bearing_std: 0.015
      max_range: 40.0
    motion:
      model: car
      wheelbase: 2.83
      encoder_offset: 0.76
      distance_std: 0.05
      lateral_std: 0.02
      turn_std: 0.03
      drift_std: 0.007
