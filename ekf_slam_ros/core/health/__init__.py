"""What the data say of the noise, and of the run."""
