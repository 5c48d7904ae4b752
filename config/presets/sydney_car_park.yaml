# The Sydney car park: a car whose laser finds reflector poles.
/**:
  ros__parameters:
    sensor:
      mount: [3.78, 0.5, 0.0]
      range_offset: 0.025
      range_std: 0.05
      bearing_std: 0.01
      time_offset: -0.02
      learn_time_offset: false
    scan:
      pole_radius: 0.03
    motion:
      model: car
      wheelbase: 2.83
      encoder_offset: 0.76
      distance_std: 0.05
      lateral_std: 0.02
      turn_std: 0.03
      drift_std: 0.007
