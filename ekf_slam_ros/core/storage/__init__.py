"""The stored form of a run's state, kept apart from the classes that hold it."""
