"""Measures of a batch of bonds in a market."""
