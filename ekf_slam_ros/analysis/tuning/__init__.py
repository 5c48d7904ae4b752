"""Fitting the noise to a recording, with no truth."""
