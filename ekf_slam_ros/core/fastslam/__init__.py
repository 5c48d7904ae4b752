"""FastSLAM: a particle for each path, with a small filter for each landmark."""
