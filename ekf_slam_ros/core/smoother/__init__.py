"""The full SLAM problem: the whole path, the map and the calibration, in hindsight."""
