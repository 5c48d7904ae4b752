# 60 landmarks without ids along a 200 m loop. The robot drives on past its start to close it.
waypoints: [[0, 0], [18.6, 0], [32.6, 7.2], [34.5, 22.8], [31, 38.3], [15.5, 44.8],
            [0, 42.4], [-15.5, 44.8], [-31, 38.3], [-34.5, 22.8], [-32.6, 7.2], [-18.6, 0]]
route: {laps: 1.25, speed: 2, lookahead: 3}
landmarks: {count: 60, nearest: 1.5, farthest: 6, separation: 1.5}
motion: {rate: 10, distance_std: 0.05, lateral_std: 0.02, turn_std: 0.03, drift_std: 0.015}
sensor:
  rate: 5
  max_range: 10
  range_std: 0.1
  bearing_std: 0.02
  ids: false
  misses: 0.2
  clutter: 1
