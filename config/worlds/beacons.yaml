# Durrant-Whyte's guided vehicle in a field of radar beacons. The third column is the speed.
waypoints: [[0, 0, 4], [25, 0, 4], [45, 10, 2.5], [45, 32, 2.5], [25, 40, 3], [5, 28, 3],
            [-15, 40, 3], [-40, 36, 2.5], [-45, 12, 2.5], [-25, 0, 4]]
points: [[-10, -10], [20, -12], [52, -4], [58, 26], [36, 52], [4, 44],
         [-28, 54], [-56, 34], [-50, -6], [-24, 20], [26, 18]]
route: {laps: 2, lookahead: 5, start_position_std: 0.3, start_yaw_std: 0.05}
motion: {model: guided, rate: 10, wheelbase: 2}
guided:
  wheel_radius: 0.3
  wheel_radius_std: 0.01
  radius_rate_std: 0.001
  slip_std: 0.02
  wheel_rate_std: 0.1
  skid_std: 0.01
  steering_std: 0.035
sensor:
  model: radar
  rate: 2
  mount: [-0.8, 0, 0]
  max_range: 40
  range_std: 0.3
  bearing_std: 0.035
