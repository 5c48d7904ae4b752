"""Fitting the calibration and the noise to a recording, with no truth."""
