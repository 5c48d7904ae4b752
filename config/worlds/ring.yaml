# Five laps of a circle inside a ring of 20 landmarks, with poor bearings: a test of consistency.
waypoints: [[0, 0], [7.071, 2.929], [10, 10], [7.071, 17.071],
            [0, 20], [-7.071, 17.071], [-10, 10], [-7.071, 2.929]]
route: {laps: 5, speed: 1.5, lookahead: 3}
landmarks: {count: 20, nearest: 1.5, farthest: 3, separation: 1.5}
motion: {rate: 5, distance_std: 0.05, lateral_std: 0.02, turn_std: 0.05, drift_std: 0.03}
sensor: {rate: 5, max_range: 5, range_std: 0.1, bearing_std: 0.1}
