# A lidar among round poles, in an L-shaped hall with a square pillar that is no pole.
waypoints: [[0, 0], [4, 0], [7, 0.8], [7, 3], [3, 3.4], [1.6, 6.8], [-1.6, 7], [-2.6, 3.5], [-2, 0.5]]
points: [[-1, -1.1], [2.2, 1.3], [3.4, -1.2], [6, 1.9], [8.3, -0.6], [8.4, 3.9], [4.9, 4.3],
         [0.9, 4.4], [2.9, 7.9], [-0.6, 5.9], [-3, 7.9], [-3.6, 4.8], [-1.2, 2], [-3.5, 0.9]]
walls: [[-4.5, -2, 9.5, -2], [9.5, -2, 9.5, 5], [9.5, 5, 4, 5], [4, 5, 4, 9], [4, 9, -4.5, 9],
        [-4.5, 9, -4.5, -2],
        [0, 2.5, 0.7, 2.5], [0.7, 2.5, 0.7, 3.2], [0.7, 3.2, 0, 3.2], [0, 3.2, 0, 2.5]]
route: {laps: 2, speed: 0.6, acceleration: 0.5, lookahead: 0.8}
landmarks: {radius: 0.08}
motion: {distance_std: 0.03, lateral_std: 0.01, turn_std: 0.04, drift_std: 0.02, drift: 0.005}
sensor: {model: lidar, rate: 5, mount: [0.1, 0, 0], max_range: 8, range_std: 0.01, misses: 0.01}
parameters:
  sensor: {range_std: 0.01, bearing_std: 0.004}
