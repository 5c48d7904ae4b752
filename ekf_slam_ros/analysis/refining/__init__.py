"""From recordings to the smoother, and from the smoother to results."""
