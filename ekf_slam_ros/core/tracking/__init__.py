"""The EKF at work: it asks `mapping` for decisions, and has `ekf` carry them out."""
