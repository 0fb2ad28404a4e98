"""Tenors, interpolation and the par bootstrap."""
