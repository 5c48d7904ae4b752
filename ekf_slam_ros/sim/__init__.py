"""A seeded world that gives a stream of events, and the truth behind them."""
