"""The extended Kalman filter: SLAM, mapping and localization."""
