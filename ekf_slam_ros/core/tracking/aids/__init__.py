"""Ranges alone, bearings alone and GNSS: the paths beside that of the ordinary detections."""
