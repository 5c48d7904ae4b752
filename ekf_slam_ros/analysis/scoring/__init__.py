"""A run against its truth: errors, summaries and Monte Carlo studies."""
