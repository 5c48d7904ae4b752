# A race track between cones without ids. Their colour is the signature: 0 left, 1 right.
# The third column is the speed, which falls in the bends.
waypoints: [[0, 0, 6], [18, 0, 6], [30, 5, 4], [31, 17, 4], [21, 22, 4], [11, 16, 4],
            [1, 19, 4], [-6, 28, 4], [-19, 28, 4], [-27, 17, 5], [-26, 5, 4], [-16, 0, 5]]
route: {laps: 2, acceleration: 3, lookahead: 2.5}
landmarks: {cone_pairs: 40, nearest: 1.75, radius: 0.1}
motion:
  rate: 50
  distance_std: 0.04
  lateral_std: 0.02
  turn_std: 0.02
  drift_std: 0.008
  distance_scale: 0.98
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
