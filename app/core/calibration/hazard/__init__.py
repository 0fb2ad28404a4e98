"""Fits of piecewise-constant intensities."""
