# 60 landmarks without ids along a 200 m loop. The robot drives on past its start to close it.
waypoints: [[0, 0], [18, 0], [31.5, 7], [33.3, 22], [30, 37], [15, 43.3],
            [0, 41], [-15, 43.3], [-30, 37], [-33.3, 22], [-31.5, 7], [-18, 0]]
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
