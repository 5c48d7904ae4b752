# A Formula Student track of 196 cones, with hairpins and stretches that run side by side.
# The gyro is off by 0.5 degrees a second, and the wheels by 2 %.
waypoints: [[0, 0], [15, 0], [30, 0], [44, 0], [54, 4], [58, 14], [56, 25], [58, 35], [56, 42],
            [50.5, 44], [46, 40], [45.5, 30], [45, 20], [40, 12], [30, 10], [18, 10], [8, 10],
            [3, 12], [1.5, 16], [4, 20], [10, 21], [20, 21], [28, 23], [32, 30], [28, 38], [19, 40],
            [9, 35], [-1, 36], [-10, 43], [-21, 44], [-30, 42], [-33, 37], [-30, 32.5], [-22, 32],
            [-15, 29], [-13, 22], [-18, 16], [-27, 15], [-33, 10], [-32, 3], [-25, 0], [-13, 0]]
route: {laps: 2, speed: 8, acceleration: 4, lookahead: 2.5}
landmarks: {cone_pairs: 98, nearest: 1.75, radius: 0.1}
motion:
  rate: 50
  distance_std: 0.04
  lateral_std: 0.02
  turn_std: 0.02
  drift_std: 0.008
  distance_scale: 0.98
  gyro_bias: 0.00873
sensor:
  mount: [1.2, 0, 0]
  max_range: 15
  field_of_view: 2.6
  range_std: 0.04
  range_std_per_metre: 0.008
  bearing_std: 0.01
  ids: false
  misses: 0.1
  clutter: 0.2
  latency: 0.06
