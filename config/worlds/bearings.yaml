# One camera, which gives bearings alone to landmarks with ids.
waypoints: [[0, 0], [8, 0], [13, 4], [12, 10], [5, 9], [0, 12], [-7, 11], [-10, 5], [-6, 0]]
route: {laps: 2}
landmarks: {count: 30, nearest: 1.5, farthest: 4}
motion: {rate: 10}
sensor:
  measures: bearing
  rate: 5
  mount: [0.2, 0, 0]
  max_range: 12
  field_of_view: 2.2
  bearing_std: 0.02
  outliers: 0.01
  misses: 0.1
