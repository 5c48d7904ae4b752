# Trees in a park, and a GNSS receiver. The estimator is told neither the start nor its heading.
waypoints: [[30, 10], [21.7, 28.2], [8, 44], [-18, 46], [-36, 26], [-32, -4], [-10, -26], [20, -24], [38.3, -8.2]]
route: {laps: 3, speed: 1.5, lookahead: 3}
landmarks: {count: 70, nearest: 2, farthest: 10, separation: 3}
motion: {rate: 10, drift_std: 0.01}
sensor:
  rate: 5
  max_range: 15
  bearing_std: 0.02
  ids: false
  misses: 0.1
gnss:
  rate: 1
  antenna: [-0.4, 0.2]
  std: 1.0
  wander: 0.5
  correlation_time: 30
  jumps: 0.02
  outage: [100, 130]
