"""Judging a run: errors, consistency, tuning and the report."""
