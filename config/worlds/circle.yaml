# A circular track whose cones are evenly spaced, so that it looks the same from every pair.
# The car is that of `track`.
waypoints: [[0, 0], [5.694, 0.75], [11, 2.947], [15.556, 6.444], [19.053, 11], [21.25, 16.306],
            [22, 22], [21.25, 27.694], [19.053, 33], [15.556, 37.556], [11, 41.053], [5.694, 43.25],
            [0, 44], [-5.694, 43.25], [-11, 41.053], [-15.556, 37.556], [-19.053, 33],
            [-21.25, 27.694], [-22, 22], [-21.25, 16.306], [-19.053, 11], [-15.556, 6.444],
            [-11, 2.947], [-5.694, 0.75]]
route: {laps: 2, speed: 8, acceleration: 4, lookahead: 2.5}
landmarks: {cone_pairs: 30, nearest: 1.75, radius: 0.1}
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
