"""Decisions about the map. Plain data goes in, and a decision comes out."""
