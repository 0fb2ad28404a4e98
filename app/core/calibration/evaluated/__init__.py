"""Evaluated prices, and the index of the market that they move with."""
