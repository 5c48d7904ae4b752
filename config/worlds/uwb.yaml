# A hall with six radio beacons under its roof. They give ranges alone, and some read long.
waypoints: [[0, 0], [8, 0], [13, 4], [12, 10], [5, 9], [0, 12], [-7, 11], [-10, 5], [-6, 0]]
points: [[-13, -4], [2, -5], [16, -3], [17, 14], [1, 16], [-14, 15]]
route: {laps: 2}
motion: {rate: 10}
sensor:
  measures: range
  rate: 5
  max_range: 30
  range_std: 0.12
  beacon_height: 2.5
  detours: 0.05
  misses: 0.1
