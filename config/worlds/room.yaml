# A small robot with a camera drives figures of eight in a room with tags on its walls and pillars.
waypoints: [[0, 0], [2, 1.8], [4, 1.8], [5, 0], [4, -1.8], [2, -1.8],
            [0, 0], [-2, 1.8], [-4, 1.8], [-5, 0], [-4, -1.8], [-2, -1.8]]
points: [[-5.5, 3.5], [-3, 3.5], [-0.8, 3.5], [1.5, 3.5], [3.6, 3.5], [5.8, 3.5],
         [6.5, 1.6], [6.5, -0.2], [6.5, -2.2],
         [5, -3.5], [2.8, -3.5], [0.4, -3.5], [-1.6, -3.5], [-4.4, -3.5],
         [-6.5, -2.6], [-6.5, -0.6], [-6.5, 1.8],
         [3, 0.2], [-3, -0.2], [0, 1.9]]
walls: [[-6.5, -3.5, 6.5, -3.5], [6.5, -3.5, 6.5, 3.5], [6.5, 3.5, -6.5, 3.5],
        [-6.5, 3.5, -6.5, -3.5]]
route: {laps: 2, speed: 0.6, acceleration: 0.5, lookahead: 0.8}
motion:
  distance_std: 0.03
  lateral_std: 0.01
  turn_std: 0.04
  drift_std: 0.02
  distance_scale: 1.02
  turn_scale: 0.97
  drift: 0.01
sensor:
  mount: [0.1, 0, 0]
  max_range: 5
  field_of_view: 2.0
  range_std: 0.05
  bearing_std: 0.02
  misses: 0.1
  latency: 0.05
