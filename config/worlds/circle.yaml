# A circular track whose cones are evenly spaced, so that it looks the same from every pair.
# The car is that of `track`.
waypoints: [[0, 0], [6.47, 0.852], [12.5, 3.349], [17.678, 7.322], [21.651, 12.5], [24.148, 18.53],
            [25, 25], [24.148, 31.47], [21.651, 37.5], [17.678, 42.678], [12.5, 46.651],
            [6.47, 49.148], [0, 50], [-6.47, 49.148], [-12.5, 46.651], [-17.678, 42.678],
            [-21.651, 37.5], [-24.148, 31.47], [-25, 25], [-24.148, 18.53], [-21.651, 12.5],
            [-17.678, 7.322], [-12.5, 3.349], [-6.47, 0.852]]
route: {laps: 2, speed: 8, acceleration: 4, lookahead: 2.5}
landmarks: {cone_pairs: 40, nearest: 1.75, radius: 0.1}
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
